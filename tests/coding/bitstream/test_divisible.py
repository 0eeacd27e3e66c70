import dataclasses
import json
import random
import warnings

import pytest

from sic_jax import SicError, SicWarning
from sic_jax.coding.bitstream import container


def divisible(*lengths):
    header = container.Header(7, 5, 3, len(lengths), b"12345678", divisible=True)
    return container.Container(header, b"base", tuple(random.Random(n).randbytes(n) for n in lengths))


# Level 2 is exactly one span, and level 3 is empty.
FILE = divisible(40, 257, 0, 900, 30)
DATA = FILE.to_bytes()


def held(data):
    """How many payload bytes of FILE a file gives, which must be the right ones."""
    parsed = container.parse(data)
    count = len(parsed.levels)
    assert parsed.levels == FILE.levels[:count]
    assert (*FILE.levels, b"")[count].startswith(parsed.partial)
    return sum(map(len, parsed.levels)) + len(parsed.partial)


def test_round_trip():
    assert container.parse(DATA) == FILE
    assert (FILE.version, FILE.sizes[-1]) == (2, len(DATA))
    assert container.truncate(DATA, 2) == DATA[: FILE.sizes[1]]


def test_any_raw_cut_loses_less_than_a_span_and_says_so():
    for size in range(FILE.sizes[0], len(DATA)):
        assert held(DATA[:size]) >= size - (len(DATA) - held(DATA)) - 256 - size // 32
        assert bool(container.parse(DATA[:size]).stray_bytes) == (size not in FILE.sizes)
    with pytest.warns(SicWarning, match="3 of 5 levels and 538 bytes of the next"):
        container.warn_if_cut(container.parse(DATA[: FILE.sizes[2] + 700]))


def test_any_limit_is_met_within_a_frame_and_every_byte_is_used():
    for size in range(FILE.sizes[0], len(DATA)):
        short = container.truncate(DATA, max_bytes=size)
        assert size - 8 <= len(short) <= size
        assert held(short) >= len(short) - (len(DATA) - held(DATA))
        assert not container.parse(short).stray_bytes
        assert container.truncate(container.truncate(DATA, max_bytes=size + 20), max_bytes=size) == short


def test_truncating_a_raw_cut_seals_only_what_is_verified():
    cut = DATA[: FILE.sizes[2] + 700]
    for limit in (None, len(cut) - 1):
        sealed = container.truncate(cut, max_bytes=limit)
        assert held(sealed) == held(cut)
        with warnings.catch_warnings(action="error"):
            container.warn_if_cut(container.parse(sealed))


def flips(data):
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        yield bit // 8, bytes(damaged)


@pytest.mark.parametrize("data", [DATA, container.truncate(DATA, max_bytes=FILE.sizes[2] + 400)], ids=["all", "sealed"])
def test_every_flipped_bit_is_refused(data):
    for _, damaged in flips(data):
        with pytest.raises(SicError):
            container.parse(damaged)


def test_a_flipped_bit_in_a_raw_cut_is_refused_unless_its_byte_is_not_used():
    start = FILE.sizes[2]
    cut = DATA[: start + 400]
    unused = {*range(start + 4, start + 8), *range(start + 8 + 265 + 2, len(cut))}
    for place, damaged in flips(cut):
        if place in unused:
            assert held(damaged) == held(cut)
        else:
            with pytest.raises(SicError):
                container.parse(damaged)


def test_damage_past_the_last_check_is_not_sealed_in():
    damaged = bytearray(DATA)
    damaged[FILE.sizes[2] + 20] ^= 1
    with pytest.raises(SicError, match="damaged in level 4"):
        container.truncate(bytes(damaged), max_bytes=FILE.sizes[2] + 30)


def test_nothing_may_follow_a_seal():
    with pytest.raises(SicError, match="unexpected bytes"):
        container.parse(container.truncate(DATA, max_bytes=200) + b"x")


@pytest.mark.parametrize(("first", "share"), [(100, 0.006), (1000, 0.0025), (10_000, 0.0005)])
def test_the_checks_cost_little(first, share):
    file = divisible(*(int(first * 1.5**level) for level in range(10)))
    plain = dataclasses.replace(file, header=dataclasses.replace(file.header, divisible=False))
    assert 0 < file.sizes[-1] - plain.sizes[-1] < share * plain.sizes[-1]


def test_the_commands_cut_within_a_level_and_report_it(sic, tmp_path):
    (tmp_path / "in.sic").write_bytes(DATA)
    assert sic("truncate", tmp_path / "in.sic", tmp_path / "out.sic", "--bytes=1000") == (0, "", "")
    status, output, warning = sic("info", tmp_path / "out.sic", "--json")
    facts = json.loads(output)
    assert (status, warning, facts["bytes"], facts["levels"], facts["divisible"]) == (0, "", 1000, 3, True)
    assert facts["partial_bytes"] == held((tmp_path / "out.sic").read_bytes()) - 297
    assert "part of 4" in sic("info", tmp_path / "out.sic")[1]
