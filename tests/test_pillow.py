import io

import numpy as np
import pytest
from PIL import Image, ImageOps

import sic_jax.pillow
from sic_jax import Codec, SicError, SicWarning
from sic_jax.coding.bitstream import container
from sic_jax.pictures import images
from tests import golden
from tests import picture_files as draw

DATA = golden.data("photo-1")


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_pillow_saves_and_opens_what_the_codec_does(mode, photo, tmp_path):
    image, path = Image.fromarray(photo[:50, :70]).convert(mode), tmp_path / "a.sic"
    if "A" in mode:
        image.putalpha(Image.linear_gradient("L").resize(image.size))
    image.save(path, level=4)
    assert path.read_bytes() == Codec.load().compress(image, 4)
    with Image.open(path) as opened:
        assert (opened.format, opened.mode, opened.size) == ("SIC", mode, (70, 50))
        np.testing.assert_array_equal(opened, Codec.load().decompress(path.read_bytes()))


def test_saving_stops_at_the_usual_level_unless_all_are_asked_for(photo, monkeypatch):
    monkeypatch.setattr(sic_jax.pillow, "_codec", lambda: golden.codec("adaptive"))
    arch, counts = golden.codec("adaptive").model.arch, []
    for options in ({}, {"level": None}):
        Image.fromarray(photo[:32, :32]).save(file := io.BytesIO(), "SIC", **options)
        counts.append(len(container.parse(file.getvalue()).levels))
    assert counts[0] == arch.usual_level < arch.levels == counts[1]


def test_opening_decodes_nothing(monkeypatch):
    monkeypatch.setattr(sic_jax.pillow, "_codec", None)
    file = io.BytesIO(DATA)
    assert Image.open(file).size == (golden.WIDTH, golden.HEIGHT)
    assert file.tell() < len(DATA) / 4


def test_a_cut_file_opens_with_a_warning():
    with pytest.warns(SicWarning, match="cut short"):
        cut = Image.open(io.BytesIO(DATA[: container.parse(DATA).sizes[4] + 3])).convert("RGB")
    np.testing.assert_array_equal(cut, Codec.load().decompress(DATA, 5))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (DATA[:10], "cut short"),
        (DATA[:40], "cut short"),
        (DATA[:-1] + bytes([DATA[-1] ^ 1]), "damaged"),
        (golden.data("sic"), "another model"),
        (b"not a picture", "cannot identify"),
    ],
    ids=["header", "level", "flipped", "model", "other"],
)
def test_a_bad_file_raises_an_os_error(data, cause):
    with pytest.raises(OSError, match=cause):
        Image.open(io.BytesIO(data)).load()


def test_a_failed_save_leaves_no_file(tmp_path):
    with pytest.raises(OSError, match="level") as caught:
        Image.new("RGB", (8, 8)).save(tmp_path / "a.sic", level=99)
    assert isinstance(caught.value, SicError)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "options",
    [
        *({"quality": value} for value in (101, -1, "keep")),
        *({"level": 99}, {"bpp": 0}, {"max_bytes": 5}, {"effort": 21}, {"lossless": "yes"}, {"model": "none"}),
        *({"bpp": 1, "level": 2}, {"lossless": True, "quality": 80}, {"append_images": [Image.new("L", (8, 8))]}),
    ],
    ids="-".join,
)
def test_a_refused_save_keeps_the_file_that_it_was_to_replace(options, tmp_path):
    for path, kind in ((tmp_path / "a.SIC", None), (str(tmp_path / "a.bin"), "sic")):
        with open(path, "wb") as file:
            file.write(DATA)
        with pytest.raises(sic_jax.pillow.PillowError):
            Image.effect_noise((16, 16), 60).save(path, kind, **options)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [DATA] * 2


def test_other_formats_are_saved_as_before(tmp_path):
    draw.patches().save(tmp_path / "a.sic", format="PNG")
    assert (tmp_path / "a.sic").read_bytes() == draw.saved(draw.patches(), "PNG")


@pytest.mark.parametrize("options", [{"bpp": 1.5}, {"max_bytes": 400}, {"lossless": True}], ids=str)
def test_a_size_gives_the_codecs_bytes(options, photo):
    image = Image.fromarray(photo[100:164, 150:214])
    assert draw.saved(image, "SIC", **options) == Codec.load().compress(image, **options) != draw.saved(image, "SIC")


def test_the_model_the_effort_and_the_quality_reach_the_codec(photo, monkeypatch):
    image, older = Image.fromarray(photo[100:132, 150:182]), Codec.load("bundled:photo-1")
    for model in (older, "bundled:photo-1"):
        assert draw.saved(image, "SIC", model=model, level=2) == older.compress(image, 2)
    monkeypatch.setattr(Codec, "compress", lambda self, image, effort, quality, **others: bytes([effort, quality]))
    assert draw.saved(image, "SIC", effort=3, quality=0) == b"\3\0"


def test_a_flat_picture_is_lossless_unless_that_is_declined():
    files = (draw.saved(draw.patches(), "SIC", **options) for options in ({}, {"lossless": False}))
    assert [container.parse_header(data).lossless for data in files] == [True, False]


def test_pillows_limit_on_pixels_raises_ours(monkeypatch):
    monkeypatch.setattr(sic_jax.pillow.options, "USUAL_MAX_PIXELS", 10)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", golden.WIDTH * golden.HEIGHT - 1)
    with pytest.warns(Image.DecompressionBombWarning), pytest.raises(OSError, match="more than the limit"):
        Image.open(io.BytesIO(DATA)).load()
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", None)
    assert Image.open(io.BytesIO(DATA)).load()


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "AVIF", "TIFF"])
@pytest.mark.parametrize(
    "change",
    [
        lambda image: ImageOps.fit(image, (40, 20)),
        lambda image: image.rotate(-90, expand=True),
        lambda image: image.thumbnail((40, 40)) or image,
        ImageOps.exif_transpose,
    ],
)
def test_a_changed_image_is_saved_as_it_lies(change, kind):
    tags = draw.camera_exif(size=(128, 32))
    image = change(Image.open(io.BytesIO(draw.saved(draw.patches(), kind, exif=tags))))
    for options in ({}, {"keep_metadata": True}):
        np.testing.assert_array_equal(ImageOps.exif_transpose(reopened(image, lossless=True, **options)), image)


def reopened(image, **options):
    return Image.open(io.BytesIO(draw.saved(image, "SIC", **options)))


@pytest.fixture
def from_a_phone():
    options = {"exif": draw.camera_exif(), "icc_profile": draw.profile(draw.P3), "xmp": b"<mine/>", "lossless": True}
    return Image.open(io.BytesIO(draw.saved(draw.patches(), "WEBP", **options)))


def test_the_profile_is_kept_and_describes_the_pixels_and_metadata_is_not_kept_unasked(from_a_phone):
    opened = reopened(from_a_phone)
    assert (list(opened.info), opened.size) == (["icc_profile"], (32, 128))
    np.testing.assert_allclose(draw.centres(opened.rotate(90, expand=True)), draw.PATCHES, atol=2)
    np.testing.assert_allclose(images.read(opened)[16::32, 16][:3], draw.FROM_P3, atol=3)
    assert not reopened(from_a_phone, icc_profile=None).info
    assert "icc_profile" in reopened(draw.patches(), icc_profile=draw.profile(draw.ADOBE)).info


def test_metadata_is_what_is_given_or_all_on_request(from_a_phone):
    everything = reopened(from_a_phone, keep_metadata=True, dpi=(100, 200))
    assert (everything.info["xmp"], everything.info["dpi"], everything.getexif()[0x112]) == (b"<mine/>", (200, 100), 1)
    assert reopened(draw.patches(), dpi=(300, 300)).info == {"dpi": (300, 300)}
    for image, exif in ((from_a_phone, from_a_phone.getexif()), (draw.patches(), draw.camera_exif())):
        opened = reopened(image, exif=exif)
        assert (opened.size, opened.getexif()[0x112], 0x8298 in opened.getexif()) == ((32, 128), 1, True)
        assert "xmp" not in opened.info
