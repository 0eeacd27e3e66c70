import pytest

from sic_jax import SicError
from sic_jax.coding.bitstream import container

FILE = container.Container(container.Header(7, 5, 3, 3, b"12345678"), b"base", (b"one.", b"", b"three..."))
DATA = FILE.to_bytes()


def test_round_trip_and_framing_cost():
    assert container.parse(DATA) == FILE
    assert FILE.sizes[-1] == len(DATA) == 32 + 8 * 3 + len(b"baseone.three...")


def test_every_cut_keeps_the_whole_levels():
    for size in range(len(DATA) + 1):
        whole = sum(end <= size for end in FILE.sizes)
        if whole:
            assert container.parse(DATA[:size]).levels == FILE.levels[:whole]
            assert container.truncate(DATA, max_bytes=size) == DATA[: FILE.sizes[whole - 1]]
        else:
            with pytest.raises(SicError, match=r"empty|cut short"):
                container.parse(DATA[:size])


def test_every_flipped_bit_is_caught_and_spares_the_levels_below():
    for bit in range(8 * len(DATA)):
        damaged = bytearray(DATA)
        damaged[bit // 8] ^= 1 << bit % 8
        intact = sum(end <= bit // 8 for end in FILE.sizes)
        with pytest.raises(SicError, match=f"damaged in level {intact + 1}" if intact else None):
            container.parse(damaged)
        if intact:
            assert container.parse(damaged, intact).levels == FILE.levels[:intact]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\x89PNG" + DATA[4:], "not a .sic file"),
        (DATA[:4] + b"\x04" + DATA[5:], "format version 4"),
        (DATA[:4] + b"\x02" + DATA[5:], "damaged in its header"),
        (DATA[:4] + b"\x02\x03\x03\x08" + DATA[8:], "newer feature"),
        (DATA[:7] + b"\x01" + DATA[8:], "newer feature"),
        (DATA + b"x", "unexpected bytes"),
        ("text", "expected the bytes"),
    ],
)
def test_other_input_is_named(data, message):
    with pytest.raises(SicError, match=message):
        container.parse(data)


@pytest.mark.parametrize("level", [0, -1, 4, 1.5, True])
def test_impossible_levels_are_refused(level):
    with pytest.raises(SicError, match="from 1 to 3"):
        container.truncate(DATA, level)
