import io

import numpy as np
import pytest
from PIL import Image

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
