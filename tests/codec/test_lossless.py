import dataclasses

import numpy as np
import pytest

from benchmarks import graphics
from sic_jax import Codec, SicError
from sic_jax.codec import size_limit
from sic_jax.coding.bitstream import container, webp
from tests import golden, second_decoder


@pytest.fixture(scope="module")
def codec():
    return Codec.load()


@pytest.mark.parametrize("name", golden.LOSSLESS)
def test_golden_files_decode_and_a_second_decoder_agrees(name):
    golden.check(name)
    second, pixels = second_decoder.File(golden.data(name)), np.atleast_3d(golden.lossless_picture(name).pixels)
    assert (second.lossless_colours() == pixels[..., :3]).all()
    assert second.planes == 1 or (second.alpha == pixels[..., 3]).all()


@pytest.mark.parametrize("shape", [(1, 1), (9, 7, 2), (30, 20, 3), (5, 6, 4), (17000, 2, 3)])
def test_any_codec_gives_the_pixels_back_whatever_it_is_asked(shape, codec):
    pixels = np.random.default_rng(0).integers(1, 256, shape, np.uint8)
    data = codec.compress(pixels, lossless=True)
    np.testing.assert_array_equal(golden.codec("sic").decompress(data, 3, seed=5, realism=1), pixels, strict=True)
    assert container.truncate(data, 3) == data


def test_colours_under_an_alpha_of_0_do_not_reach_the_file(codec):
    pixels, other = np.random.default_rng(0).integers(256, size=(2, 20, 20, 4), dtype=np.uint8)
    pixels[:10, :, 3] = other[:10, :, 3] = 0
    other[10:] = pixels[10:]
    assert codec.compress(pixels, lossless=True) == codec.compress(other, lossless=True)


def test_auto_stores_graphics_exactly_where_that_is_no_larger(codec):
    pixels = graphics.pictures()["Screenshot"][:128, :192]
    exact = codec.compress(pixels, lossless=True)
    assert codec.compress(pixels, 10, lossless="auto") == exact
    assert len(exact) < len(codec.compress(pixels, 10))
    assert codec.compress(pixels, 3, lossless="auto") == codec.compress(pixels, 3)


def test_auto_gives_a_photo_only_the_quick_trial(codec, photo, monkeypatch):
    trials, encode = [], webp.encode
    monkeypatch.setattr(webp, "encode", lambda pixels, quick=False: trials.append(quick) or encode(pixels, quick=quick))
    for pixels in (photo[:128, :128], photo[:128, :128, 1]):
        assert not container.parse(codec.compress(pixels, 10, lossless="auto")).header.lossless
    assert trials == [True, True]


def test_auto_keeps_side_information():
    codec, flat = golden.codec("segmentation"), np.zeros((golden.HEIGHT, golden.WIDTH, 3), np.uint8)
    assert codec.decode_side(codec.compress(flat, lossless="auto", **golden.side("segmentation"))) is not None


def test_what_a_lossless_file_cannot_do_is_refused_by_name(codec):
    data = golden.data("v3-lossless")
    with pytest.raises(SicError, match="lossless"):
        size_limit.fit(data, len(data) - 1)
    with pytest.raises(SicError, match="lossless"):
        codec.decode_latents(data)
    with pytest.raises(SicError, match="lossless"):
        codec.compress(np.zeros((4, 4), np.uint8), lossless=True, effort=1)


def test_a_payload_that_is_not_exactly_its_tiles_is_refused(codec):
    file = container.parse(golden.data("v3-tiles"))
    changes = [{"levels": (each,)} for each in (b"", file.levels[0][:-1], file.levels[0] + b"\0", bytes(8))]
    changes += [{"base": b"\0"}, {"header": dataclasses.replace(file.header, levels=2)}]
    for change in changes:
        with pytest.raises(SicError, match="damaged"):
            codec.decompress(dataclasses.replace(file, **change).to_bytes())
