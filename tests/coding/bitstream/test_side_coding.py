import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from sic_jax import SicError
from sic_jax.coding.bitstream import map_coding, prefix_codes
from sic_jax.pictures import images, label_maps
from tests import second_decoder


@given(st.integers(2, 256), st.data())
def test_any_map_comes_back_and_a_second_decoder_agrees(classes, data):
    shapes = arrays.array_shapes(min_dims=2, max_dims=2, max_side=12)
    labels = data.draw(arrays.arrays(np.uint8, shapes, elements=st.integers(0, classes - 1)))
    packed = map_coding.pack(labels, classes) + b"rest"
    for unpack in (map_coding.unpack, second_decoder.segmentation_map):
        found, rest = unpack(packed, *labels.shape, classes)
        assert (np.array(found).tolist(), rest) == (labels.tolist(), b"rest")


@pytest.mark.real_data
def test_every_camvid_map_is_smaller_than_an_optimised_png_even_without_its_framing(real_data):
    for path in images.find(real_data / "camvid/test/labels"):
        small = label_maps.reduce(label_maps.read(path, 12))
        # The signature and the chunks around the compressed pixels take 57 bytes.
        assert len(map_coding.pack(small, 12)) < len(label_maps.encode(small)) - 57


@given(st.lists(st.floats(1e-6, 1), min_size=2, max_size=40))
def test_a_prefix_code_is_within_a_bit_of_the_entropy_and_ends_by_itself(weights):
    chances = np.array(weights) / sum(weights)
    lengths = prefix_codes.code_lengths(chances)
    assert -1e-9 <= chances @ (lengths + np.log2(chances)) <= 1
    code = prefix_codes.PrefixCode(lengths)
    stream, end = prefix_codes.unpack(prefix_codes.pack("".join(code.words))), 0
    for expected in range(len(weights)):
        symbol, end = code.read(stream, end)
        assert symbol == expected
    assert end == lengths.sum()


def test_lengths_that_leave_words_unused_are_refused():
    with pytest.raises(SicError, match="complete prefix code"):
        prefix_codes.PrefixCode(np.array([1, 2]))
