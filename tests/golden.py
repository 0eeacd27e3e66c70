"""The golden files: a file, and what it decodes to, for each bundled model and for a tiny model of each kind.

python -m tests.golden           checks them in this interpreter
python -m tests.golden --write   adds those that are missing. A released one must never be written again
"""

import functools
import sys
from pathlib import Path

import numpy as np

from sic_jax import Codec
from sic_jax.codec import bundled, families, model_file
from sic_jax.data.sources import open_source

FOLDER = Path(__file__).parent / "fixtures" / "golden"
NAMES = ("sic", "bitplane", "hyperprior", "autoregressive", "attention", "label", "segmentation")
BUNDLED = tuple(bundled.FINGERPRINTS)
HEIGHT, WIDTH = 70, 100


@functools.cache
def codec(name):
    return Codec.load(f"bundled:{name}" if name in BUNDLED else FOLDER / f"{name}.safetensors")


def data(name):
    return (FOLDER / f"{name}.sic").read_bytes()


def side(name, height=HEIGHT, width=WIDTH):
    """The side information that a codec needs, as keyword arguments."""
    stripes = np.add.outer(np.arange(height) // 20, np.arange(width) // 30) % 5
    return {"label": {"label": 7}, "segmentation": {"segmentation": stripes}}.get(name, {})


def decoded(name):
    found = codec(name).decode(data(name))
    arrays = {"y": found.latents.stored(), "y_hat": found.latents.y_hat, "pixels": codec(name).render(found, 1, seed=3)}
    for level in {found.level // 2 + 1, found.level} - {1}:
        arrays[f"pixels_{level}"] = codec(name).render(found, level, seed=3)
    return arrays | ({} if found.latents.side is None else {"side": found.latents.side})


def check(name):
    expected, found = np.load(FOLDER / f"{name}.npz"), decoded(name)
    assert sorted(found) == sorted(expected)
    for key, value in found.items():
        np.testing.assert_allclose(1.0 * value, expected[key], rtol=0, atol="pixels" in key, err_msg=f"{name} {key}")


def write_model(name):
    import dataclasses

    from tests import networks

    sic = dataclasses.replace(networks.LINEAR, widths=(8, 16, 16), depths=(1, 1, 2))
    others = {"sic": sic, "bitplane": networks.BITPLANE, "label": networks.LABEL, "segmentation": networks.SEGMENTATION}
    arch = (networks.BASELINES | others)[name]
    FOLDER.mkdir(exist_ok=True)
    model = families.networks(arch).export(networks.random_params(arch))
    (FOLDER / f"{name}.safetensors").write_bytes(model_file.to_bytes(model))


def write(name):
    if name in NAMES:
        write_model(name)
    pixels = open_source("bundled:eval").read(0)[80:, 120:][:HEIGHT, :WIDTH]
    (FOLDER / f"{name}.sic").write_bytes(codec(name).compress(pixels, **side(name)))
    np.savez_compressed(FOLDER / f"{name}.npz", **decoded(name))


if __name__ == "__main__":
    for each in NAMES + BUNDLED:
        if "--write" in sys.argv and not (FOLDER / f"{each}.sic").exists():
            write(each)
        check(each)
    print(f"All {len(NAMES + BUNDLED)} golden files decode as they must.")
