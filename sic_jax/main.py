"""`python -m sic_jax.main --config=configs/sic.py` is `sic train`."""

import sys

from sic_jax.cli.app import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
