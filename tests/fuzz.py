"""Fuzzes the two readers with atheris: `python -m tests.fuzz container|model CORPUS [libFuzzer's flags]`.

Checksums would turn nearly every mutation away at the door. So each input is tried as it is, and again with its
checksums made right. Anything but a picture or a `SicError` is a failure.
"""

import contextlib
import json
import struct
import sys
import warnings
import zlib
from pathlib import Path

from sic_jax.codec import model_file

if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["sic_jax"]):
        import sic_jax.codec.codec  # noqa: F401

import numpy as np
import safetensors.numpy

from sic_jax import Codec, SicError, SicWarning
from sic_jax.bitstream import container
from tests import golden


def resealed_file(data):
    """Also keeps the picture under 256 pixels a side, since a large one is valid and only slow."""
    data = bytearray(data)
    data[9:12], data[13:16] = bytes(len(data[9:12])), bytes(len(data[13:16]))
    position, checksum = 24, zlib.crc32(data[:24])
    while position + 8 <= len(data):
        length = struct.unpack_from("<I", data, position)[0] // 19
        checksum = zlib.crc32(data[position + 8 : position + 8 + length], checksum)
        struct.pack_into("<II", data, position, 19 * length, checksum)
        position += 8 + length
    return bytes(data)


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
    for version in (data, resealed_file(data)):
        with only_our_errors():
            container.truncate(version, max_bytes=len(version) // 2)
        for name in golden.NAMES:
            with only_our_errors():
                assert golden.codec(name).decompress(version).dtype == np.uint8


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
    atheris.Setup([sys.argv[0], f"-artifact_prefix={corpus}-", *sys.argv[2:]], target)
    atheris.Fuzz()
