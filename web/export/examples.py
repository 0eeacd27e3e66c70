"""The page's examples: some bundled photos, each with a thumbnail and a whole file of every model."""

import json
from pathlib import Path

from PIL import Image, ImageOps

import sic_jax
from sic_jax.pictures import images
from web.export import catalogue

_PHOTOS = {
    "Cat": "eval/chelsea.png",
    "Coffee": "train/coffee.png",
    "Astronaut": "train/astronaut.png",
    "Rocket": "train/rocket.jpg",
}
_THUMBNAIL = (192, 128)


def write(folder: Path) -> None:
    """Writes `examples.ts` and `examples/`."""
    (files := folder / "examples").mkdir()
    codecs = {name: sic_jax.Codec(model) for name, model in catalogue.supported().items()}
    for title, path in _PHOTOS.items():
        pixels, stem = images.read(Path(sic_jax.__file__).parent / "data/photos" / path), title.lower()
        # As the encoder saw it, with no profile by which a browser might show other colours.
        images.write(files / f"{stem}.png", pixels)
        ImageOps.fit(Image.fromarray(pixels), _THUMBNAIL, centering=(0.5, 0.2)).save(files / f"{stem}-small.jpg")
        for name, codec in codecs.items():
            (files / f"{stem}.{name}.sic").write_bytes(codec.compress(pixels))
    lines = [
        "// Written by `python -m web.export`.",
        f"export const TITLES = {json.dumps(list(_PHOTOS))};",
        f"export const MODEL_NAMES = {json.dumps(list(codecs))};",
    ]
    (folder / "examples.ts").write_text("\n".join(lines) + "\n")
