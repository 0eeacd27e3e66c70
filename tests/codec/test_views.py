"""Decoding at a scale, and in a region."""

import argparse
import dataclasses
import io

import numpy as np
import pytest
from PIL import Image

from sic_jax import Codec, SicError, metrics
from sic_jax.cli import decompress
from sic_jax.codec import runners, views
from sic_jax.coding.bitstream import alpha, container
from sic_jax.coding.runtime import tiling
from sic_jax.evaluation import contact_sheet
from sic_jax.pictures import images, spaces
from sic_jax.pictures.picture import Picture
from tests import golden

SCALES = (2, 4, 8)


@pytest.fixture(scope="module")
def codec():
    return Codec.load()


@pytest.fixture(scope="module")
def data(codec, photo):
    return codec.compress(photo, 10)


def reduced(pixels, scale):
    return np.asarray(Image.fromarray(pixels).reduce(scale))


def cut(picture, region, scale=1):
    left, top, width, height = region
    return picture[top // scale :, left // scale :][: -(-height // scale), : -(-width // scale)]


def within_1(ours, expected):
    assert ours.shape == expected.shape
    assert np.abs(ours.astype(int) - expected).max() <= 1


@pytest.fixture
def programs(monkeypatch):
    """The name and the inputs of each program that is run."""
    calls, run = [], runners.Runner.__call__
    monkeypatch.setattr(runners.Runner, "__call__", lambda *given: calls.append(given[1:]) or run(*given))
    return calls


@pytest.mark.parametrize(("scale", "levels"), [(2, 7), (4, 4), (8, 2)])
def test_a_scale_reads_few_levels_and_is_near_the_reduced_original(codec, data, photo, scale, levels, programs):
    small = codec.decompress(data, scale=scale)
    assert not any(name.startswith("synthesise") for name, *_ in programs)
    assert metrics.psnr(reduced(photo, scale), small) > 35
    decoded = codec.decode(data, scale=scale)
    assert (decoded.level, decoded.latents.y.shape[2]) == (levels, {2: 192, 4: 128, 8: 64}[scale])
    np.testing.assert_array_equal(small, codec.render(codec.decode(data).viewed(scale), levels))
    np.testing.assert_array_equal(codec.render(decoded, 1), codec.decompress(data, 1, scale=scale))
    np.testing.assert_array_equal(small, codec.decompress(container.truncate(data, levels), scale=scale, seed=5))
    assert (small != codec.decompress(data, levels - 1, scale=scale)).any()


def test_a_scale_uses_the_start_of_a_level_and_reads_files_with_dropped_biases(codec, data):
    start = container.truncate(data, max_bytes=sum(container.parse(data).sizes[1:3]) // 2)
    small = codec.decompress(start, scale=4)
    np.testing.assert_array_equal(small, codec.render(codec.decode(start).viewed(4)))
    assert (small != codec.decompress(data, 2, scale=4)).any()
    for old in map(golden.data, golden.DROPPED_BIASES):
        np.testing.assert_array_equal(codec.decompress(old, scale=8), codec.render(codec.decode(old, 2).viewed(8)))


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (120, 170, 230)])
def test_a_flat_picture_stays_flat_at_a_scale(codec, scale, colour):
    small = codec.decompress(codec.compress(np.full((96, 96, 3), colour, np.uint8), 10), scale=scale).astype(float)
    assert small.std(axis=(0, 1)).max() < 1
    assert np.abs(small.mean(axis=(0, 1)) - colour).max() < 4


@pytest.mark.parametrize("scale", [1, *SCALES])
def test_a_region_has_the_whole_pictures_pixels_and_texture(codec, photo, scale, programs, monkeypatch):
    data = codec.compress(np.tile(photo[100:190], (1, 3, 1))[:, :1301], 3)
    whole, options = codec.decompress(data, seed=7, realism=1, scale=scale), {"seed": 7, "realism": 1, "scale": scale}
    widest = max(
        x.shape[1] for name, *inputs in programs if name.startswith(("synth", "preview")) for x in inputs if x.ndim
    )
    for region in (0, 0, 1, 1), (611, 37, 75, 29), (1290, 80, 11, 10):
        programs.clear()
        within_1(codec.decompress(data, region=region, **options), cut(whole, region, scale))
        assert max(x.shape[1] for x in programs[-1][1:] if x.ndim) < widest / 2
    monkeypatch.setattr(tiling, "LARGEST_TILE", 20)
    within_1(codec.decompress(data, region=(region := (215, 3, 900, 80)), **options), cut(whole, region, scale))


@pytest.mark.filterwarnings("ignore:this model codes digits")
@pytest.mark.parametrize("name", [*golden.NAMES, "photo-1", "v3-lossless"])
def test_every_kind_takes_both(name, photo):
    codec, pixels = golden.codec("photo-2" if name in golden.LOSSLESS else name), np.tile(photo[:37], (1, 2, 1))
    data = codec.compress(pixels, lossless=name in golden.LOSSLESS, **golden.side(name, *pixels.shape[:2]))
    decoded, region = codec.decode(data, 1), (421, 5, 70, 31)
    whole, small = codec.render(decoded, seed=2), codec.render(decoded.viewed(4), seed=2)
    assert whole.std() > 1
    assert small.shape == (10, 226, 3)
    if not decoded.scheme.previews:
        within_1(small, reduced(whole, 4))
    within_1(codec.decompress(data, 1, seed=2, region=region), cut(whole, region))
    within_1(codec.decompress(data, 1, seed=2, region=region, scale=4), cut(small, region, 4))


@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize("planes", [1, 2, 3, 4])
def test_grey_and_alpha_come_with_it(codec, photo, planes, lossless):
    colours = photo[100:141, 150:203] if planes > 2 else images.to_grey(photo[100:141, 150:203])
    plane = np.add.outer(range(41), range(0, 159, 3)).astype(np.uint8) + 40
    data = codec.compress(pixels := colours if planes % 2 else np.dstack([colours, plane]), lossless=lossless)
    small = codec.decompress(data, scale=4)
    assert small.shape == (11, 14, *pixels.shape[2:])
    assert np.abs(small - reduced(pixels, 4).astype(int))[:-1, :-1].mean() < 4
    if not planes % 2:
        within_1(small[..., -1], reduced(plane, 4))
        np.testing.assert_array_equal(codec.decompress(data, region=(3, 4, 5, 6))[..., -1], plane[4:10, 3:8])
    np.testing.assert_array_equal(codec.decompress(data, scale=4, region=(50, 39, 3, 2)), small[9:10, 12:13])


def test_a_cells_mean_counts_each_pixel_as_far_as_it_shows():
    grey, plane = np.array([[10, 20, 7, 8, 1], [30, 250, 9, 9, 2]], np.uint8), np.zeros((2, 5), np.uint8)
    plane[:, 0] = 50, 150
    assert views.reduced(grey, 2).tolist() == [[78, 8, 2]]
    assert views.reduced(grey, 2, plane).tolist() == [[25, 8, 2]]


def test_what_an_old_file_hides_under_its_alpha_reaches_no_small_picture(tmp_path):
    pixels, plane = np.zeros((64, 64, 3), np.uint8), np.zeros((64, 64), np.uint8)
    pixels[:, 36:], plane[:, :33] = 255, 255
    codec = golden.codec("photo-1")
    file = container.parse(codec.compress(pixels))
    file = alpha.attach(dataclasses.replace(file, header=dataclasses.replace(file.header, planes=4)), plane)
    codec.decompress_to(file.to_bytes(), tmp_path / "a.png", scale=8)
    assert np.asarray(Image.open(tmp_path / "a.png"))[..., :3].max() < 20


def test_a_wide_colour_space_is_converted_or_passed_on(codec, tmp_path):
    data = codec.compress(Picture(np.full((40, 40, 3), (60, 180, 90), np.uint8), spaces.ADOBE_RGB))
    np.testing.assert_allclose(codec.decompress(data, scale=2)[5, 5], codec.decompress(data)[10, 10], atol=3)
    codec.decompress_to(data, tmp_path / "a.png", scale=2, region=(0, 0, 20, 10))
    with Image.open(tmp_path / "a.png") as written:
        assert (written.size, "icc_profile" in written.info) == ((10, 5), True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"scale": value}, "1, 2, 4 or 8") for value in (0, 3, 16, 0.5, 2.0, "2", True, None)),
        *(({"region": value}, "four whole") for value in ((0, 0, 5), (0, 0, 5.0, 5), "0055", 4, ((0, 0), (5, 5)))),
        *(({"region": value}, "empty") for value in ((0, 0, 0, 5), (9, 9, 5, -5))),
        *(({"region": value}, "outside the picture of 451×300") for value in ((-1, 0, 5, 5), (0, -1, 5, 5))),
        *(({"region": value, "scale": 2}, "outside") for value in ((447, 0, 5, 5), (0, 296, 5, 5), (0, 0, 2**70, 1))),
    ],
    ids=str,
)
def test_a_wrong_one_is_refused_before_any_work(codec, data, options, cause, programs):
    with pytest.raises(SicError, match=cause):
        codec.decompress(data, **options)
    assert not programs


def test_the_command_takes_both_and_makes_a_gallery(codec, data, sic, refused, tmp_path):
    (tmp_path / "in").mkdir()
    (source := tmp_path / "in/a.sic").write_bytes(data)
    out = tmp_path / "a.png"
    assert sic("decompress", source, out, "--scale=2", "--region", 10, 20, 99, 50) == (0, "", "")
    np.testing.assert_array_equal(images.read(out), codec.decompress(data, scale=2, region=np.array([10, 20, 99, 50])))
    assert sic("decompress", source.parent, tmp_path / "small", "--scale=8", "--format=jpg", "--quality=80")[0] == 0
    assert images.read(tmp_path / "small/a.jpg").shape == (38, 57, 3)
    assert "at this scale" in sic("decompress", source, tmp_path / "b.png", "--scale=8", "--samples=2")[2]
    refused("outside the picture", "decompress", source, tmp_path / "c.png", "--region", -4, 0, 9, 9)
    refused("invalid choice", "decompress", source, tmp_path / "c.png", "--scale=3")


@pytest.mark.parametrize(("name", "scale", "share"), [("photo-2", None, 1), ("photo-2", 8, 8), ("photo-1", 8, 1)])
def test_a_folders_workers_take_larger_pictures_for_previews_alone(name, scale, share):
    conversion = decompress.Decompression(argparse.Namespace(model=None, plugin=[], scale=scale))
    assert conversion.pixels(golden.data(name)) == golden.WIDTH * golden.HEIGHT / share


def test_the_sheet_of_a_large_picture_draws_each_level_at_a_scale(codec, photo, programs):
    sheet = contact_sheet.draw(codec, codec.compress(np.tile(photo[100:164], (1, 7, 1)), 5)).astype(int)
    assert [name for name, *_ in programs if name.startswith(("synth", "preview"))][-5:] == ["preview_4"] * 5
    fourth, fifth = sheet[34:50, 3 * 774 + 6 :][:, :768], sheet[84:100, 6:][:, :768]
    assert 0 < np.abs(fourth - fifth).mean() < 3


@pytest.mark.parametrize(("size", "scale"), [((1, 1), 8), ((56, 37), 8), ((57, 37), 4), ((200, 9), 2), ((9, 151), 1)])
def test_pillows_draft_is_never_smaller_than_it_was_asked(codec, data, size, scale):
    import sic_jax.pillow  # noqa: F401

    with Image.open(io.BytesIO(data)) as image:
        assert image.draft(None, size) == ("RGB", (0, 0, 451 / scale, 300 / scale))
        np.testing.assert_array_equal(image, codec.decompress(data, scale=scale))
        assert image.draft(None, (1, 1)) is None


def test_pillows_thumbnail_decodes_at_a_scale(codec, data, photo, programs):
    import sic_jax.pillow  # noqa: F401

    image, expected, drafted = Image.open(io.BytesIO(data)), Image.fromarray(photo), Image.open(io.BytesIO(data))
    for each in image, expected:
        each.thumbnail((36, 36))
    assert programs[-1][0] == "preview_4"
    assert metrics.psnr(np.asarray(expected), np.asarray(image)) > 36
    drafted.draft(None, (1, 1))
    assert drafted.draft(None, (200, 100)) is None
    drafted.save(file := io.BytesIO(), "SIC")
    assert Image.open(file).size == (57, 38)
