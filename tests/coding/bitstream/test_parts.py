import dataclasses
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sic_jax import SicError
from sic_jax.coding.bitstream import container, parts

PLAIN = container.Container(container.Header(7, 5, 3, 2, b"12345678"), b"base", (b"one.", b"two."))
FILE = dataclasses.replace(PLAIN, parts={parts.COLOUR: b"\1", parts.XMP: b"x" * 130, 200: b"from a later version"})


def test_only_a_file_that_needs_version_2_has_it_and_a_small_part_costs_three_bytes_more():
    coloured = dataclasses.replace(PLAIN, parts={parts.COLOUR: b"\1"})
    assert (PLAIN.to_bytes()[4], coloured.to_bytes()[4]) == (1, 2)
    assert coloured.sizes[0] - PLAIN.sizes[0] == 1 + 3


UNKNOWN = st.integers(parts.REALISM + 1, 255)  # A known part has a limit of its own.


@given(st.dictionaries(UNKNOWN, st.sampled_from([0, 1, 127, 128, 2**14, 2**21]), min_size=1, max_size=3))
def test_any_list_comes_back(lengths):
    held = {number: bytes(length) for number, length in lengths.items()}
    assert parts.unpack(parts.pack(held) + b"rest") == (held, b"rest")


def test_an_unknown_optional_part_survives_a_cut_and_an_unknown_required_one_is_refused():
    assert container.parse(container.truncate(FILE.to_bytes(), 1)).parts == FILE.parts
    with pytest.raises(SicError, match=r"part of type 100.*upgrade"):
        container.parse(dataclasses.replace(PLAIN, parts={100: b""}).to_bytes())


def test_every_flipped_bit_is_caught():
    data = FILE.to_bytes()
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(SicError):
            container.parse(damaged)


def test_the_start_is_read_without_the_levels():
    file = io.BytesIO(FILE.to_bytes())
    assert container.read_start(file) == (FILE.header, FILE.parts)
    assert file.tell() == FILE.sizes[0] - 12
    for size in (24, 30, 50):
        with pytest.raises(SicError, match="cut short"):
            container.read_start(io.BytesIO(FILE.to_bytes()[:size]))


@pytest.mark.parametrize(
    "data", [b"", b"\0", b"\x90", b"\x90\1a", b"\x90\5a\0", b"\x91\0\x90\0\0", b"\x90\0\x90\0\0", b"\x90\x80\0\0"]
)
def test_a_malformed_list_is_refused(data):
    with pytest.raises(SicError, match="list of parts"):
        parts.unpack(data)


def test_a_part_past_its_limit_is_refused_from_its_length():
    with pytest.raises(SicError, match="EXIF part has more than its limit of 4,194,304"):
        parts.unpack(b"\x80\x81\x80\x80\x02")
    with pytest.raises(SicError, match="limit"):
        parts.pack({parts.RESOLUTION: bytes(9)})
