"""A file whose writer has chosen its realism."""

import dataclasses
import json

import numpy as np
import pytest
from PIL import Image

import sic_jax.pillow
from sic_jax import SicError
from sic_jax.coding.bitstream import container, parts
from sic_jax.metrics import quality
from sic_jax.pictures import images
from tests import golden


@pytest.fixture
def pixels(photo):
    return photo[100:164, 150:214]


@pytest.mark.parametrize("realism", [0, 0.333, 1])
def test_it_is_the_default_of_decoding_also_after_a_cut(realism, pixels, sic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    codec = golden.codec("photo-2")
    images.write("in.png", pixels)
    assert sic("compress", "in.png", "whole.sic", "--level=3", f"--realism={realism}")[0] == 0
    assert sic("truncate", "whole.sic", "cut.sic", "--level=2", "--strip-metadata")[0] == 0
    assert json.loads(sic("info", "cut.sic", "--json")[1])["realism"] == realism
    assert f"realism: 2 bytes, {realism}\n" in sic("info", "cut.sic")[1]
    for name, flags, used in (("own.png", [], realism), ("given.png", ["--realism=0.8"], 0.8)):
        assert sic("decompress", "cut.sic", name, *flags)[0] == 0
        np.testing.assert_array_equal(images.read(name), codec.decompress(codec.compress(pixels, 2), realism=used))
    assert (images.read("own.png") != codec.decompress(codec.compress(pixels, 2))).any()
    Image.fromarray(pixels).save("pillow.sic", level=2, realism=realism)
    with sic_jax.pillow.SicImageFile("pillow.sic") as opened:
        np.testing.assert_array_equal(opened, images.read("own.png"))


def test_a_quality_is_reached_at_it(pixels):
    codec = golden.codec("photo-2")
    faithful, textured = (codec.compress(pixels, quality=50, realism=realism) for realism in (0, 1))
    assert len(faithful) < len(textured)
    assert all(quality.against(pixels)(codec.decompress(data)) >= 50 for data in (faithful, textured))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        *(("photo-2", {"realism": value}, "from 0 to 1") for value in (-0.1, 1.1, np.nan, "1")),
        ("photo-2", {"realism": 0, "lossless": True}, "uses no model"),
        ("photo-1", {"realism": 0.5}, "no second"),
    ],
)
def test_one_that_cannot_be_used_is_refused_before_the_picture_is_read(name, options, cause):
    with pytest.raises(SicError, match=cause):
        golden.codec(name).compress("missing.png", **options)


def with_part(name, content):
    return dataclasses.replace(container.parse(golden.data(name)), parts={parts.REALISM: content}).to_bytes()


def test_a_model_with_one_decoder_ignores_it():
    codec = golden.codec("photo-1")
    assert codec.check_realism(None, codec.decode(with_part("photo-1", b"\x10\x27"))) == 0


@pytest.mark.parametrize("content", [b"", b"\0", b"\x11\x27"])
def test_a_part_that_no_encoder_writes_is_damage(content):
    with pytest.raises(SicError, match="realism part"):
        golden.codec("photo-2").decompress(with_part("photo-2", content))
