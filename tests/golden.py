"""The golden files: a file, and what it decodes to, for each bundled model and for a tiny model of each kind.
Those of `VERSION_2` hold every part of the container between them, and those of `LOSSLESS` need no model.

python -m tests.golden           checks them in this interpreter
python -m tests.golden --write   adds those that are missing. A released one must never be written again
"""

import dataclasses
import functools
import sys
import zlib
from pathlib import Path

import numpy as np

from sic_jax import Codec
from sic_jax.codec import bundled, contents, families, model_file
from sic_jax.coding.bitstream import alpha, container, parts
from sic_jax.data.sources import open_source
from sic_jax.pictures import exif, spaces
from sic_jax.pictures.metadata import NONE, Metadata
from sic_jax.pictures.picture import Picture

FOLDER = Path(__file__).parent / "fixtures" / "golden"
NAMES = ("sic", "bitplane", "hyperprior", "autoregressive", "attention", "label", "segmentation", "adaptive")
# SIC's other options: sic-1's layout, with its checkerboard and its learned sampler, and the context of channels.
NAMES += ("sic-refining", "sic-channels")
BUNDLED = tuple(bundled.FINGERPRINTS)
VERSION_2 = ("v2-metadata", "v2-coarse", "v2-divisible")
LOSSLESS = ("v3-lossless", "v3-tiles")
# The release with version 2 wrote these with photo-2, under ONNX Runtime 1.28 with AVX-512, and 1.23 on ARM.
DROPPED_BIASES = ("dropped-x86", "dropped-arm")
EVERY = NAMES + BUNDLED + VERSION_2 + LOSSLESS + DROPPED_BIASES
HEIGHT, WIDTH = 70, 100


@functools.cache
def codec(name):
    if name in DROPPED_BIASES:
        return codec("photo-2")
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


def decoded_version_2(name):
    """No model is needed for the divisible file, whose payloads are arbitrary bytes."""
    if (file := container.parse(data(name))).header.divisible:
        payloads = {f"level_{number}": payload for number, payload in enumerate((*file.levels, file.partial), 1)}
        return {key: list(payload) for key, payload in payloads.items()} | {"alpha": alpha.detach(file)[0]}
    found = (model := codec("hyperprior")).decode(data(name))
    described = {"exif": list(found.metadata.exif), "xmp": list(found.metadata.xmp), "dpi": found.metadata.dpi or ()}
    pixels = model.picture(found).pixels[..., :3]
    return described | {"alpha": found.alpha, "colorants": found.space.colorants, "pixels": pixels}


def lossless_picture(name):
    """One with alpha and a colour space, and a grey one of two tiles."""
    if name == "v3-tiles":
        return Picture((np.add.outer(range(3), range(4100)) % 251).astype(np.uint8))
    rows, columns = np.indices((HEIGHT, WIDTH))
    planes = rows * 3, columns * 2, rows // 8 * 20 ^ columns // 8 * 16, 1 + rows + columns
    return Picture(np.dstack(planes).astype(np.uint8), spaces.ADOBE_RGB)


def check(name):
    if name in LOSSLESS:
        found, expected = (model := codec("photo-2")).picture(model.decode(data(name))), lossless_picture(name)
        np.testing.assert_array_equal(found.pixels, expected.pixels, strict=True)
        assert found.space == expected.space
        return
    expected, found = np.load(FOLDER / f"{name}.npz"), (decoded_version_2 if name in VERSION_2 else decoded)(name)
    assert sorted(found) == sorted(expected)
    for key, value in found.items():
        np.testing.assert_allclose(
            np.array(value, float), expected[key], rtol=0, atol="pixels" in key, err_msg=f"{name} {key}"
        )


def write_model(name):
    from tests import networks

    sic = dataclasses.replace(networks.LINEAR, widths=(8, 16, 16), depths=(1, 1, 2))
    others = {"sic": sic, "bitplane": networks.BITPLANE, "label": networks.LABEL, "segmentation": networks.SEGMENTATION}
    others["sic-refining"] = networks.REFINING
    others["sic-channels"] = dataclasses.replace(networks.PLAIN, context="channels", sampler="gaussian")
    arch = (networks.BASELINES | others | {"adaptive": networks.ADAPTIVE})[name]
    FOLDER.mkdir(exist_ok=True)
    model = families.networks(arch).export(networks.random_params(arch))
    (FOLDER / f"{name}.safetensors").write_bytes(model_file.to_bytes(model))


def version_2_file(name):
    file = container.parse(data("hyperprior"))
    file = dataclasses.replace(file, header=dataclasses.replace(file.header, planes=4))
    plane = np.clip(400 - 9 * np.hypot(*np.ogrid[-30 : HEIGHT - 30, -45 : WIDTH - 45]), 0, 255).astype(np.uint8)
    if name == "v2-divisible":
        header = dataclasses.replace(file.header, levels=4, fingerprint=bytes(8), divisible=True, opaque=True)
        levels = tuple(np.random.default_rng(0).bytes(size) for size in (50, 600, 900, 10))
        return container.truncate(container.Container(header, b"", levels).to_bytes(), max_bytes=1400)
    if name == "v2-coarse":
        space = spaces.custom(spaces.colorants_of(spaces.PRIMARIES[4]))
        held = contents.to_parts(space, NONE) | {parts.ALPHA: alpha.coarse_part(plane, 2, 32)}
        return dataclasses.replace(file, parts=held).to_bytes()
    block = exif.from_tags({0x8298: "Nobody", 0x8769: {0xA001: 0xFFFF, 0xA005: {1: "R03"}}, 0x8825: {1: "N"}})
    held = contents.to_parts(spaces.ADOBE_RGB, Metadata(xmp=b"<x:xmpmeta/>", dpi=(300, 150)))
    # EXIF is deflated without compression, so that a fuzzer can reach its fields.
    held |= {parts.EXIF: zlib.compress(block, 0, wbits=-15), 200: b"a part that no reader knows"}
    return alpha.attach(
        dataclasses.replace(file, parts=held),
        np.add.outer(range(HEIGHT), range(WIDTH)).astype(np.uint8) | plane // 255 * 255,
    ).to_bytes()


def write(name):
    if name in LOSSLESS:
        (FOLDER / f"{name}.sic").write_bytes(codec("photo-2").compress(lossless_picture(name), lossless=True))
        return
    if name in VERSION_2:
        (FOLDER / f"{name}.sic").write_bytes(version_2_file(name))
        np.savez_compressed(FOLDER / f"{name}.npz", **decoded_version_2(name))
        return
    if name in NAMES:
        write_model(name)
    pixels = open_source("bundled:eval").read(0)[80:, 120:][:HEIGHT, :WIDTH]
    (FOLDER / f"{name}.sic").write_bytes(codec(name).compress(pixels, **side(name)))
    np.savez_compressed(FOLDER / f"{name}.npz", **decoded(name))


if __name__ == "__main__":
    for each in EVERY:
        if "--write" in sys.argv and not (FOLDER / f"{each}.sic").exists():
            write(each)
        check(each)
    print(f"All {len(EVERY)} golden files decode as they must.")
