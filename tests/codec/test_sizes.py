"""The ways to ask `compress` for a size."""

import numpy as np
import pytest

from sic_jax import Codec, SicError
from sic_jax.pictures import images


@pytest.fixture(scope="module")
def codec():
    return Codec.load()


def test_a_size_is_met_closely_and_gives_the_commands_bytes(codec, sic, photo, tmp_path):
    images.write(source := tmp_path / "in.png", photo[:80, :100])
    data = codec.compress(source, bpp=0.7)
    assert 692 <= len(data) <= 700
    assert codec.compress(source, max_bytes=np.int64(700)) == data
    assert sic("compress", source, tmp_path / "out.sic", "--bpp=0.7")[0] == 0
    assert (tmp_path / "out.sic").read_bytes() == data


def test_a_higher_quality_takes_more_bytes(codec, photo):
    low, high = (codec.compress(photo[100:164, 150:214], quality=quality) for quality in (40, 70))
    assert len(low) < len(high) < len(codec.compress(photo[100:164, 150:214]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bpp": 1, "max_bytes": 900}, "bpp and max_bytes"),
        ({"level": 2, "quality": 0}, "level and quality"),
        ({"quality": 70, "lossless": True}, "quality and lossless"),
        ({"lossless": "no"}, "lossless must"),
        *(({"bpp": value}, "bpp must") for value in (0, -1, np.nan, np.inf, "1", True)),
        *(({"max_bytes": value}, "max_bytes must") for value in (0, 99.5, True)),
        *(({"quality": value}, "up to 100") for value in (101, np.nan, "high")),
    ],
)
def test_a_wrong_size_is_refused_before_the_picture_is_read(codec, options, cause):
    with pytest.raises(SicError, match=cause):
        codec.compress("missing.png", **options)
