import numpy as np
import pytest

from sic_jax import SicError
from sic_jax.coding.bitstream import container
from tests import golden


@pytest.mark.parametrize(
    ("name", "size"), [("photo-2", {"level": 8}), ("photo-2", {"max_bytes": 900}), ("photo-1", {"level": 8})]
)
def test_the_bits_sum_to_the_payload_and_lie_where_the_detail_is(name, size):
    pixels = np.full((290, 90, 3), 128, np.uint8)
    pixels[256:288, 48:80] = np.random.default_rng(0).integers(256, size=(32, 32, 3))
    data = golden.codec(name).compress(pixels, **size)
    bits, file = golden.codec(name).bit_map(data), container.parse(data)
    payload = 8 * sum(map(len, (file.base, *file.levels, file.partial)))
    assert bits.shape == (19, 6)
    # A chunk's last two words may hold nearly nothing.
    assert payload - 64 * (len(file.levels) + 1) < bits.sum() <= payload
    assert bits[16:18, 3:5].sum() > 0.5 * bits.sum()


@pytest.mark.parametrize("name", ["sic", "dropped-x86"])
def test_other_files_have_one_too(name):
    file = container.parse(golden.data(name))
    payload = 8 * sum(map(len, (file.base, *file.levels)))
    assert payload - 64 * (len(file.levels) + 1) < golden.codec(name).bit_map(golden.data(name)).sum() <= payload


def test_a_lossless_file_has_none():
    with pytest.raises(SicError, match="lossless"):
        golden.codec("photo-2").bit_map(golden.data("v3-lossless"))
