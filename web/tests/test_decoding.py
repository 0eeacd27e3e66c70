"""The browser's latents equal Python's, and its pixels are within 1."""

import contextlib
import dataclasses
import warnings

import numpy as np
import pytest
from PIL import Image

from benchmarks.timing import photo
from sic_jax import Codec, SicError
from sic_jax.codec import contents
from sic_jax.coding.bitstream import alpha, container, parts
from sic_jax.pictures import exif, spaces
from sic_jax.pictures.metadata import Metadata
from sic_jax.pictures.picture import Picture
from tests import golden
from web.tests.browser import Refused
from web.tests.files import MODELS, PYTHON, assert_close, codec, coded, expected, pixels, soft_alpha

each_model = pytest.mark.parametrize("model", MODELS)
CUSTOM = spaces.custom(spaces.colorants_of(spaces.PRIMARIES[4]))


def check(decoder, data, **options):
    assert_close(decoder.decode(data, **options), expected(data, **options))


def check_latents(decoder, data):
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(decoder.latents(data), PYTHON.decode_latents(data), strict=True)


@pytest.mark.parametrize("name", sorted(path.stem for path in golden.FOLDER.glob("*.sic")))
def test_a_golden_file_decodes_as_recorded_or_is_told_how_to(decoder, name):
    header = container.parse_header(data := golden.data(name))
    if header.lossless:
        assert_close(decoder.decode(data), expected(data))
    elif header.fingerprint in [codec(model).model.fingerprint for model in MODELS]:
        recorded = np.load(golden.FOLDER / f"{name}.npz")
        np.testing.assert_array_equal(decoder.latents(data), recorded["y"])
        for key in (key for key in recorded if key.startswith("pixels")):
            level = int(key.partition("_")[2] or 1)
            assert_close(decoder.decode(data, level=level, seed=3)[..., :3], recorded[key])
    else:
        needed = name if name in golden.BUNDLED else header.fingerprint.hex()
        with pytest.raises(Refused, match=f"another model: it needs {needed}, .* sic decompress"):
            decoder.decode(data)


def test_tiny_files_of_old_runtimes_mean_what_they_mean_in_python(decoder):
    right, by_chance = codec("photo-2"), 0
    header, strip = container.parse_header(coded("photo-2", 16, 16)), photo(451, 156)[140:]
    for exact in right.model.exact, *right.scheme.miscomputed_tensors():
        writer = Codec(dataclasses.replace(right.model, exact=exact))
        for left in range(0, 420, 7):
            file = container.parse(writer.compress(strip[:, left : left + 16], 3))
            data = dataclasses.replace(file, header=header).to_bytes()
            check_latents(decoder, container.truncate(data, 1))
            np.testing.assert_array_equal(
                decoder.latents(data, level=1), meant := right.decode(data, 1).latents.stored()
            )
            with contextlib.suppress(SicError):
                by_chance += not np.array_equal(right.scheme.decode(file.base, file.levels[:1], 16, 16).stored(), meant)
    assert by_chance >= 5


@each_model
def test_every_level_in_any_order(decoder, model):
    file = container.parse(data := coded(model))
    for level in (*range(1, file.header.levels + 1), 7, 2, 9, 9):
        check_latents(decoder, data[: file.sizes[level - 1]])
        check(decoder, data, level=level, seed=level)


@each_model
@pytest.mark.parametrize("size", [(1, 1), (17, 3), (5, 290), (270, 150)])
def test_any_size(decoder, model, size):
    check_latents(decoder, data := coded(model, *size, 9))
    check(decoder, data)


@each_model
def test_a_batch_that_does_not_hold_a_whole_stage(decoder, model):
    check_latents(decoder, coded(model, 560, 500, 4))


@each_model
def test_noise_whose_latents_are_far_from_their_predictions(decoder, model):
    noise = 255 * np.random.default_rng(0).integers(0, 2, (12, 16, 3), np.uint8).repeat(3, 0).repeat(5, 1)
    check_latents(decoder, data := codec(model).compress(noise))
    check(decoder, data)


@each_model
@pytest.mark.parametrize("size", [(4200, 20), (20, 4200)])
def test_tiles_leave_no_seams(decoder, model, size):
    check(decoder, data := coded(model, *size, 3), seed=5)
    check(decoder, data, scale=2)


@each_model
def test_seeds(decoder, model):
    data, seeds = coded(model), (0, 1, 2**32 + 1, 2**64 - 1)
    for seed in seeds:
        check(decoder, data, level=3, seed=seed)
    assert len({decoder.decode(data, level=3, seed=seed).tobytes() for seed in seeds}) == len(seeds)


def test_realism_is_the_callers_then_the_files_then_the_models(decoder):
    plain, stored = coded(level=5), codec("photo-2").compress(pixels(), 5, realism=0.13)
    for data, options in (plain, {}), (stored, {}), (stored, {"realism": 0}), (stored, {"realism": 1}):
        check(decoder, data, **options)
    assert decoder.inspect(stored)["realism"] == 0.13


def test_a_model_without_a_generator_ignores_a_stored_realism(decoder):
    file = container.parse(coded("sic-1"))
    check(decoder, dataclasses.replace(file, parts=contents.realism_part(0.5)).to_bytes())


@each_model
@pytest.mark.parametrize("scale", [2, 4, 8])
def test_scales(decoder, model, scale):
    check(decoder, data := coded(model, 101, 67), scale=scale)
    check(decoder, data, scale=scale, level=1)
    check(decoder, data[: container.parse(data).sizes[2] - 1], scale=scale)
    check(decoder, data)


@each_model
def test_a_file_that_is_cut_anywhere(decoder, model):
    sizes = container.parse(data := coded(model, 270, 150)).sizes
    for end in np.random.default_rng(0).choice(np.setdiff1d(range(sizes[0], len(data) // 2), sizes), 5):
        check_latents(decoder, data[:end])
        check(decoder, data[:end])
        with pytest.warns(match="cut short") as caught:
            container.warn_if_cut(container.parse(data[:end]))
        assert decoder.inspect(data[:end])["warning"] == str(caught[0].message)


def test_a_level_that_is_sealed_at_any_byte(decoder):
    sizes = container.parse(data := coded()).sizes
    for size in (*range(sizes[0] + 8, sizes[1] + 1, 3), *range(sizes[5] + 9, sizes[6], 13)):
        check_latents(decoder, sealed := container.truncate(data, max_bytes=size))
        check(decoder, sealed, realism=0)
        assert decoder.inspect(sealed)["warning"] is None


@each_model
@pytest.mark.parametrize("lossless", [False, True], ids=["lossy", "lossless"])
def test_grey(decoder, model, lossless):
    grey = pixels()[..., 1]
    for picture in grey, np.dstack([grey, soft_alpha()]):
        data = codec(model).compress(picture, None if lossless else 6, lossless=lossless)
        check(decoder, data)
        check(decoder, data, scale=4)


@each_model
@pytest.mark.parametrize("form", ["opaque", "deflated", "exact", 0, 1, 4])
def test_each_form_of_alpha(decoder, model, form):
    file, plane = container.parse(coded(model, 101, 67), 4), soft_alpha(101, 67)
    file = dataclasses.replace(file, header=dataclasses.replace(file.header, planes=4, opaque=form == "opaque"))
    if form == "deflated":
        file = dataclasses.replace(file, base=alpha.pack(plane) + file.base)
    elif form != "opaque":
        part = b"\0" + alpha.webp.encode(plane) if form == "exact" else alpha.coarse_part(plane, form, 32)
        file = dataclasses.replace(file, parts={parts.ALPHA: part})
    for scale in 1, 2, 8:
        check(decoder, file.to_bytes(), scale=scale)


def test_a_lossless_file_is_exact_whatever_the_options(decoder):
    picture = np.dstack([pixels(), np.maximum(soft_alpha(), 1)])
    data = PYTHON.compress(picture, lossless=True)
    for options in {}, {"level": 200, "seed": 3, "realism": 1}:
        np.testing.assert_array_equal(decoder.decode(data, **options), picture)
    np.testing.assert_array_equal(decoder.decode(data, scale=8), expected(data, scale=8))


@pytest.mark.parametrize("space", [*spaces.NAMED.values(), CUSTOM], ids=lambda space: space.name)
def test_wide_colours_come_in_srgb(decoder, space):
    colours = np.random.default_rng(0).integers(0, 256, (200, 300, 3), np.uint8)
    data = PYTHON.compress(Picture(colours, space), lossless=True)
    assert np.abs(expected(data)[..., :3].astype(int) - colours).mean() > 2
    assert np.abs(decoder.decode(data).astype(int) - expected(data)).max() <= 1
    assert decoder.inspect(data)["colourSpace"] == space.name


@each_model
def test_a_lossy_file_in_wide_colours(decoder, model):
    """The conversion can enlarge a difference of 1, so Python converts the browser's own pixels."""
    data = codec(model).compress(Picture(pixels(), spaces.DISPLAY_P3), 6)
    untagged = dataclasses.replace(container.parse(data), parts={}).to_bytes()
    for scale in 1, 2:
        assert_close(own := decoder.decode(untagged, scale=scale), expected(untagged, scale=scale))
        wanted = Picture(own, spaces.DISPLAY_P3).srgb()
        assert np.abs(decoder.decode(data, scale=scale).astype(int) - wanted).max() <= 1


def test_a_turned_photo_is_upright_and_its_metadata_is_described(decoder, tmp_path):
    Image.fromarray(pixels()).save(tmp_path / "a.jpg", exif=b"Exif\0\0" + exif.from_tags({0x112: 6}))
    data = PYTHON.compress(tmp_path / "a.jpg", 3, keep_metadata=True)
    assert decoder.decode(data).shape == (100, 70, 4)
    check(decoder, data)

    held = contents.to_parts(spaces.SRGB, Metadata(xmp="<é/>".encode(), dpi=(300, 150))) | {200: b"unknown"}
    file = dataclasses.replace(container.parse(data), parts=held)
    found = decoder.inspect(file.to_bytes())
    assert (found["xmp"], found["resolution"], found["sizes"]) == ("<é/>", [300, 150], file.sizes)
