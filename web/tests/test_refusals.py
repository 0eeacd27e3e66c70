"""What the command refuses, the browser refuses in the same words."""

import dataclasses
import warnings
import zlib

import numpy as np
import pytest

from sic_jax import SicError
from sic_jax.coding.bitstream import alpha, container, parts
from tests import forged
from web.tests.browser import Refused
from web.tests.files import MODELS, PYTHON, assert_close, coded, expected, pixels, soft_alpha

each_model = pytest.mark.parametrize("model", MODELS)


def refusal(decoder, data, **options):
    with pytest.raises(Refused) as found:
        decoder.decode(data, **options)
    return str(found.value)


def check_refusal(decoder, data, more="", **options):
    with pytest.raises(SicError) as wanted, warnings.catch_warnings(action="ignore"):
        PYTHON.decompress(data, **options)
    assert refusal(decoder, data, **options) == str(wanted.value) + more


def check_same_outcome(decoder, data):
    try:
        wanted = expected(data)
    except SicError as error:
        assert refusal(decoder, data) == str(error)
    else:
        assert_close(decoder.decode(data), wanted)


def changed(data, header=None, **fields):
    """With right checksums."""
    file = container.parse(data)
    return dataclasses.replace(file, header=dataclasses.replace(file.header, **header or {}), **fields).to_bytes()


def flipped(data, bit):
    (copy := bytearray(data))[bit // 8] ^= 1 << bit % 8
    return bytes(copy)


def deflated(content):
    return zlib.compress(content, wbits=-15)


def test_other_files_and_short_ones(decoder):
    data = coded()
    for bad in b"", b"\x89PNG\r\n\x1a\n" * 9, data[:2], data[:23], data[:24], data[:40], data + b"more":
        check_refusal(decoder, bad)
    check_refusal(decoder, container.truncate(data, max_bytes=1000) + bytes(2000))


@each_model
def test_any_flipped_bit(decoder, model):
    data = coded(model)
    for bit in (*range(32, 64), *np.random.default_rng(0).integers(0, 8 * len(data), 60)):
        check_refusal(decoder, flipped(data, bit))


def test_a_flipped_bit_in_a_level_that_is_cut(decoder):
    sizes = container.parse(data := coded()).sizes
    assert sizes[-1] - sizes[-2] > 500
    check_refusal(decoder, flipped(data[:-1], 8 * (sizes[-2] + 20)))


@each_model
def test_damage_under_right_checksums(decoder, model):
    file, rng = container.parse(data := coded(model, level=3)), np.random.default_rng(0)
    first, second, third = file.levels
    for payload in b"", second[:-1], second[:-4], second + bytes(8), b"\xff" * len(second), rng.bytes(len(second)):
        check_same_outcome(decoder, changed(data, levels=(first, payload, third)))
    for base in b"", file.base[:-4], file.base + bytes(8), file.base[:4] + b"\xff" * (len(file.base) - 4):
        check_same_outcome(decoder, changed(data, base=base))
    check_same_outcome(decoder, data)


@each_model
def test_a_false_size_is_found_in_the_first_level(decoder, model):
    file = container.parse(coded(model))
    base = forged.flat_map(313 * 313) if model == "photo-2" else file.base
    for levels in file.levels, (bytes(800),), (np.random.default_rng(0).bytes(800),):
        data = changed(coded(model), {"width": 10_000, "height": 10_000}, base=base, levels=levels)
        assert refusal(decoder, data).startswith("the file is damaged: its checksums match, but ")


def test_pictures_that_are_too_large(decoder):
    for width, height in (20_000, 20_000), (70_000, 1), (2**32 - 1, 2**32 - 1):
        check_refusal(decoder, changed(coded(), {"width": width, "height": height}))
    large = changed(coded(), {"width": 11_000, "height": 11_000})
    check_refusal(decoder, large, ", or in JavaScript maxPixels: 121000000")
    check_refusal(decoder, coded(), ", or in JavaScript maxPixels: 7000", max_pixels=6_999)
    assert decoder.decode(coded(), max_pixels=7_000).shape == (70, 100, 4)
    assert "maxPixels must be a number from 1" in refusal(decoder, coded(), max_pixels=0)


@pytest.mark.parametrize(
    "held",
    [
        {9: b"required"},
        {parts.ALPHA: b"\0" + forged.FLAT_WEBP},
        {parts.COLOUR: b""},
        {parts.COLOUR: b"\7"},
        {parts.COLOUR: b"\1\0"},
        {parts.COLOUR: bytes(37)},
        {parts.EXIF: b"not deflated"},
        {parts.EXIF: deflated(b"no TIFF header")},
        {parts.EXIF: deflated(b"II*\0\x08\0\0\0\x01\0")},
        {parts.XMP: deflated(b"<x/>") + b"more"},
        {parts.XMP: deflated(bytes(2**22 + 1))},
        {parts.RESOLUTION: bytes(8)},
        {parts.REALISM: b"\x11\x27"},
        {parts.REALISM: b"\0"},
    ],
)
def test_bad_parts(decoder, held):
    check_refusal(decoder, changed(coded(level=1), parts=held))


@pytest.mark.parametrize(
    "listed", [b"\0", b"\xc8\1a", b"\xc8\x80\0\0", b"\xc9\0\xc8\0\0", b"\xc8\0\xc8\0\0", b"\xc8\x7f\0", b"\2\x26"]
)
def test_bad_lists_of_parts(decoder, monkeypatch, listed):
    data = coded(level=1)
    with monkeypatch.context() as patch:
        patch.setattr(parts, "pack", lambda _: listed)
        data = changed(data, parts={200: b""}, base=b"")
    check_refusal(decoder, data)


def test_bad_alpha(decoder):
    data, base = coded(level=1), container.parse(coded(level=1)).base
    stream = alpha.webp.encode(soft_alpha())
    for part in b"", b"\6" + stream, b"\0" + stream[:40], b"\0":
        check_refusal(decoder, changed(data, {"planes": 4}, parts={parts.ALPHA: part}))
    for plane in b"", alpha.pack(soft_alpha())[:-1], alpha.pack(soft_alpha(99)), alpha.pack(soft_alpha(101)):
        check_refusal(decoder, changed(data, {"planes": 4}, base=plane + base))


def test_bad_lossless_files(decoder):
    (payload,) = container.parse(data := PYTHON.compress(pixels(), lossless=True)).levels
    for bad in b"", payload[:-1], payload + b"\0", (100).to_bytes(4, "little") + payload[4:104]:
        check_refusal(decoder, changed(data, levels=(bad,)))
    check_refusal(decoder, changed(data, base=b"\0"))
    with pytest.raises(Refused, match="holds pixels and no latents"):
        decoder.latents(data)


@pytest.mark.parametrize(
    "options",
    [{"level": 0}, {"level": 4}, {"level": 17}, {"level": 1.5}, {"scale": 3}, {"seed": -1}, {"seed": 2**64}],
    ids=str,
)
def test_bad_options(decoder, options):
    check_refusal(decoder, coded(level=3), **options)


def test_a_realism_that_cannot_be_had(decoder):
    check_refusal(decoder, coded(level=1), realism=1.5)
    check_refusal(decoder, coded("sic-1", level=1), realism=0.5)
