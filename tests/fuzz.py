"""Fuzzes the two readers with atheris: `python -m tests.fuzz container|model CORPUS [libFuzzer's flags]`.

Checksums would turn nearly every mutation away at the door. So each input is tried as it is, and again with its
checksums made right. One that starts with the type of a part is tried as that part of an otherwise sound file.
Anything but a picture or a `SicError` is a failure.
"""

import contextlib
import dataclasses
import io
import json
import struct
import sys
import warnings
import zlib
from pathlib import Path

if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["sic_jax"]):
        import sic_jax.codec.codec
        import sic_jax.codec.size_limit

        # The readers of levels load on first use, and only what loads here guides the search.
        sic_jax.codec.families.shipped()

import numpy as np
import safetensors.numpy

from sic_jax import Codec, SicError, SicWarning
from sic_jax.codec import contents, model_file, size_limit
from sic_jax.coding.bitstream import container, parts
from sic_jax.pictures import writing
from tests import golden, picture_files


def resealed_file(data):
    """Also keeps the picture under 256 pixels a side, since a large one is valid and only slow."""
    data = bytearray(data)
    data[9:12], data[13:16] = bytes(len(data[9:12])), bytes(len(data[13:16]))
    position, checksum = 24, zlib.crc32(data[:24])
    while position + 8 <= len(data):
        length = struct.unpack_from("<I", data, position)[0] // 19
        checksum = zlib.crc32(data[position + 8 : position + 8 + length], checksum)
        # In a divisible file, the lowest bit of the last chunk's checksum says whether to seal it.
        sealed = data[7] & 4 and position + 8 + length == len(data) and data[position + 4] & 1
        struct.pack_into("<II", data, position, 19 * length, checksum ^ 0xFFFFFFFF if sealed else checksum)
        position += 8 + length
    return bytes(data)


def file_with_part(data):
    """A part can then change its length, and EXIF and XMP are mutated before they are deflated."""
    file, content = container.parse(golden.data("v2-metadata")), data[1:]
    if data[0] in (parts.EXIF, parts.XMP):
        content = zlib.compress(content, wbits=-15)
    return dataclasses.replace(file, parts={**file.parts, data[0]: content[: parts.kind(data[0]).limit]}).to_bytes()


def part_seeds():
    for name in golden.VERSION_2:
        for number, content in container.parse(golden.data(name)).parts.items():
            yield bytes([number]) + (zlib.decompress(content, -15) if number in (parts.EXIF, parts.XMP) else content)
    yield bytes([parts.EXIF]) + picture_files.camera_exif()[6:]


def resealed_model(data):
    try:
        header = json.loads(data[8 : 8 + struct.unpack_from("<Q", data)[0]])
        description, tensors = json.loads(header["__metadata__"]["sic_jax"]), safetensors.numpy.load(data)
        description["sha256"] = model_file._checksum(description["architecture"], tensors)
        return safetensors.numpy.save(tensors, {"sic_jax": json.dumps(description)})
    except Exception:  # Too broken to mend.
        return data


@contextlib.contextmanager
def only_our_errors():
    with warnings.catch_warnings(action="error"), contextlib.suppress(SicError):
        warnings.simplefilter("ignore", SicWarning)
        yield


def try_file(data):
    is_part = data and data[0] in (parts.ALPHA, parts.COLOUR, parts.EXIF, parts.XMP, parts.RESOLUTION)
    for version in [file_with_part(data)] if is_part else (data, resealed_file(data)):
        with only_our_errors():
            assert len(size_limit.fit(version, len(version) * 3 // 4)) <= len(version) * 3 // 4
        with only_our_errors():
            try_container(version)
        for name in golden.NAMES:
            with only_our_errors():
                picture = golden.codec(name).picture(golden.codec(name).decode(version))
                assert picture.srgb().dtype == np.uint8
                if version[4] > 1:
                    try_writing(picture)


def try_container(data):
    parsed = container.parse(data)
    assert parsed.stray_bytes or parsed.to_bytes() == data
    assert container.read_start(io.BytesIO(data)) == (parsed.header, parsed.parts)
    contents.part_sizes(parsed)


def try_writing(picture):
    """The writers interpret the colour space and the metadata."""
    corner = dataclasses.replace(picture, pixels=np.atleast_3d(picture.pixels)[:2, :2, [0, 0, 0]])
    for suffix in (".png", ".jpg", ".webp", ".tif", ".avif", ".bmp"):
        with only_our_errors():
            warnings.filterwarnings("ignore", module="PIL")  # It reports sloppy EXIF data.
            assert writing.encode(corner, suffix)


def try_model(data):
    for version in (data, resealed_model(data)):
        with only_our_errors():
            codec = Codec(model_file.from_bytes(version, "file"))
            side = golden.side(codec.model.arch.side, 20, 20)
            assert codec.decompress(codec.compress(np.full((20, 20), 99, np.uint8), **side)).shape == (20, 20)


if __name__ == "__main__":
    target, suffix = {"container": (try_file, "sic"), "model": (try_model, "safetensors")}[sys.argv[1]]
    corpus = Path(sys.argv[2])
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in golden.FOLDER.glob(f"*.{suffix}"):
        (corpus / seed.name).write_bytes(seed.read_bytes())
        target(seed.read_bytes())  # The first run of some models compiles, which would count as a hang.
    for number, seed in enumerate(part_seeds() if suffix == "sic" else ()):
        (corpus / f"part-{number}").write_bytes(seed)
    # Under atheris the process grows by about 4 kB a run, and would reach the usual limit in half an hour.
    atheris.Setup([sys.argv[0], f"-artifact_prefix={corpus}-", "-rss_limit_mb=6000", *sys.argv[2:]], target)
    atheris.Fuzz()
