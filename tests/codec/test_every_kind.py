"""What must hold for every codec, on the golden models."""

import os
import platform
import shutil

import numpy as np
import pytest

from sic_jax import SicError
from sic_jax.coding.bitstream import container
from sic_jax.pictures import images
from tests import golden, other_machines
from tests.second_decoder import SecondDecoder

every_kind = pytest.mark.parametrize("name", golden.NAMES)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"), reason="needs x86 and QEMU")
@pytest.mark.skipif("OPENBLAS_CORETYPE" in os.environ, reason="NumPy is held to kernels that an old processor may lack")
def test_golden_files_decode_alike_on_an_old_processor():
    """`make other-machines` tries more of them."""
    assert other_machines.check_on("Nehalem:3").endswith("as they must with SSE42 and 3 thread(s).")


@every_kind
def test_golden_files_decode_and_a_second_decoder_agrees(name):
    golden.check(name)
    expected = golden.decoded(name)
    assert len(np.unique(expected["y"])) > 1
    assert expected["pixels"].std() > 1
    second = SecondDecoder(golden.FOLDER / f"{name}.safetensors")
    np.testing.assert_array_equal(second.latents(golden.data(name), 0), expected["y"])
    np.testing.assert_array_equal(second.side, expected.get("side"))


@every_kind
@pytest.mark.filterwarnings("ignore:this model codes digits")
@pytest.mark.parametrize("shape", [(1, 1, 3), (63, 65), (1, 4096, 2), (513, 513, 4)])
def test_any_size_and_mode_comes_back(name, shape):
    codec, pixels = golden.codec(name), np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    decoded = codec.decompress(codec.compress(pixels, **golden.side(name, *shape[:2])))
    assert (decoded.shape, decoded.dtype) == (shape, np.uint8)
    np.testing.assert_array_equal(images.split_alpha(decoded)[1], images.split_alpha(pixels)[1])


@every_kind
def test_damage_and_other_models_are_named(name):
    codec, data = golden.codec(name), golden.data(name)
    with pytest.raises(SicError, match=f"damaged in level {codec.levels}"):
        codec.decompress(data[:-1] + bytes([data[-1] ^ 4]))
    with pytest.raises(SicError, match="another model"):
        codec.decompress(golden.data(golden.NAMES[golden.NAMES.index(name) - 1]))
    parsed = container.parse(data)
    padded = container.Container(parsed.header, parsed.base, (*parsed.levels[:-1], parsed.levels[-1] + b"\1" * 12))
    with pytest.raises(SicError, match="checksums match"):
        codec.decompress(padded.to_bytes())
