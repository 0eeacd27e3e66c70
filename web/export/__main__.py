"""`python -m web.export` writes web/generated/, from which `npm run build` makes web/dist/."""

import shutil
from pathlib import Path

from web.export import catalogue, examples

FOLDER = Path(__file__).parents[1] / "generated"

if __name__ == "__main__":
    if FOLDER.exists():
        shutil.rmtree(FOLDER)
    FOLDER.mkdir()
    catalogue.write(FOLDER)
    examples.write(FOLDER)
