import io
import sys
import warnings

import numpy as np
import pillow_heif
import png
import pytest
from PIL import Image, ImageCms

from sic_jax import SicError, SicWarning
from sic_jax.pictures import images, reading
from tests.picture_files import linear_to_srgb, saved


@pytest.mark.parametrize(
    "value", [np.zeros((4, 4, 3)), np.zeros((3, 8, 8), np.uint8), np.zeros(4, np.uint8), [1], None]
)
def test_other_arrays_are_told_what_is_expected(value):
    with pytest.raises(SicError, match="uint8 array of shape"):
        images.read(value)


def test_sixteen_bits_are_scaled_with_a_note():
    buffer = io.BytesIO()
    Image.fromarray(np.array([[0, 257 * 100, 65535]], np.uint16)).save(buffer, "PNG")
    with pytest.warns(SicWarning, match="16 to 8"):
        assert images.decode(buffer.getvalue(), "deep").tolist() == [[0, 100, 255]]


@pytest.mark.parametrize("suffix", [".png", ".WEBP", ".tiff", ".bmp", ".ppm"])
def test_lossless_types_round_trip_and_damage_is_named(photo, suffix):
    data = images.encode(photo, suffix)
    np.testing.assert_array_equal(images.decode(data, "whole"), photo)
    with pytest.raises(SicError, match="half"):
        images.decode(data[: len(data) // 2], "half")


@pytest.mark.parametrize("suffix", [".jpg", ".ppm", ".bmp", ".gif", ".avif"])
@pytest.mark.parametrize("pixel", [(90, 255), (90, 90, 90, 255)])
def test_an_opaque_alpha_stops_no_type(suffix, pixel):
    found = images.decode(images.encode(np.full((8, 8, len(pixel)), pixel, np.uint8), suffix), "opaque")
    np.testing.assert_allclose(found, 90, atol=1)


def test_transparency_is_never_dropped_in_silence():
    with pytest.raises(SicError, match="transparency"):
        images.encode(np.zeros((2, 2, 4), np.uint8), ".jpg")


@pytest.mark.real_data
def test_every_kind_of_png_is_read_and_interlacing_changes_nothing(real_data):
    with warnings.catch_warnings(action="ignore", category=SicWarning):
        found = {path.stem: images.read(path) for path in images.find(real_data / "pngsuite")}
    interlaced = [name for name in found if name.startswith("basi")]
    assert len(interlaced) == 15
    for name in interlaced:
        np.testing.assert_array_equal(found[name], found[name.replace("basi", "basn")])
    assert [found[f"basn{kind}08"].shape[2:] for kind in ("0g", "4a", "3p", "6a")] == [(), (2,), (3,), (4,)]


@pytest.mark.real_data
def test_exif_orientation_is_applied(real_data):
    first, *others = (images.read(path).astype(int) for path in images.find(real_data / "exif"))
    assert len(others) == 7
    assert all(np.abs(other - first).mean() < 5 for other in others)


def test_linked_folders_are_followed_once(tmp_path):
    for folder in ("root", "elsewhere"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "a.png").touch()
    (tmp_path / "root/link").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere/back").symlink_to(tmp_path / "root")
    assert images.find(tmp_path / "root") == [tmp_path / "root/a.png", tmp_path / "root/link/a.png"]


def shown(values, about):
    gamma = about.get("gamma", 0.45)
    return values if gamma == 0.45 else linear_to_srgb((values / 255) ** (1 / gamma))


@pytest.mark.real_data
def test_every_png_has_the_pixels_that_another_reader_finds(real_data):
    for path in images.find(real_data / "pngsuite"):
        width, height, rows, about = png.Reader(bytes=path.read_bytes()).read()
        values, deep = np.array(list(rows), int).reshape(height, width, -1), about["bitdepth"] == 16
        if about["planes"] == 1 and not about["greyscale"]:
            expected = np.array(about["palette"])[values[..., 0]]
            expected = np.dstack([shown(expected[..., :3], about), expected[..., 3:]])
            expected = expected[..., 2:] if (expected[..., :3] == expected[..., :1]).all() else expected
        else:
            expected = values * 255 / (2 ** about["bitdepth"] - 1)
            colours = 1 if about["greyscale"] else 3
            expected[..., :colours] = shown(expected[..., :colours], about)
            if "transparent" in about:
                expected = np.dstack([expected, 255 * (values != about["transparent"]).any(axis=-1)])
        with warnings.catch_warnings(record=True, action="always") as notes:
            found = np.atleast_3d(images.read(path))
        assert [str(note.message) for note in notes] == [f"{path} was reduced from 16 to 8 bits"] * deep
        np.testing.assert_allclose(found, expected, atol=1.5 if deep or "gamma" in about else 0, err_msg=path.name)


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "WEBP", "AVIF", "TIFF", "BMP", "GIF", "PPM", "HEIF"])
def test_each_format_is_found_and_read_by_its_content(kind, photo, tmp_path):
    pillow_heif.register_heif_opener()
    (tmp_path / "picture.dat").write_bytes(saved(Image.fromarray(photo[:64, :96]), kind))
    (path,) = images.find(tmp_path)
    assert np.abs(images.read(path) - photo[:64, :96].astype(int)).mean() < 4


def test_heic_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(SicError, match="`heic` extra"):
        images.decode(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic", "photo")


@pytest.mark.parametrize("kind", ["GIF", "PNG", "TIFF", "WEBP"])
def test_several_frames_are_refused_unless_one_is_chosen(kind):
    first, second = (Image.new("RGB", (8, 8), colour) for colour in ("red", "blue"))
    data = saved(first, kind, save_all=True, append_images=[second])
    with pytest.raises(SicError, match=r"has 2 .*--frame"):
        images.read(data)
    for frame, colour in ((1, (255, 0, 0)), (2, (0, 0, 255))):
        np.testing.assert_allclose(reading.read(data, frame=frame).pixels[4, 4, :3], colour, atol=3)


def test_sloppy_exif_does_not_spoil_a_picture():
    # Orientation 6, and a resolution stored as text.
    tags = b"\x01\x12\0\x03\0\0\0\x01\0\x06\0\0" + b"\x01\x1a\0\x02\0\0\0\x0372\0\0"
    exif = b"Exif\0\0MM\0*\0\0\0\x08\0\x02" + tags + bytes(4)
    assert images.decode(saved(Image.new("L", (4, 2)), "JPEG", exif=exif), "turned").shape == (4, 2)
    assert images.decode(saved(Image.new("L", (4, 2)), "PNG", exif=b"Exif\0\0junkjunk"), "junk").shape == (2, 4)


@pytest.mark.parametrize("kind", ["TIFF", "WEBP", "AVIF", "PNG"])
def test_orientation_is_applied_once_in_every_format(kind):
    exif, picture = Image.Exif(), Image.new("RGB", (32, 16))
    exif[0x0112] = 6
    picture.paste("white", (0, 0, 8, 8))
    found = images.decode(saved(picture, kind, exif=exif), kind)
    assert found.shape == (32, 16, 3)
    assert found[2, -2, 0] > 200


def test_cmyk_lab_grey_gif_and_one_bit():
    assert images.decode(saved(Image.new("L", (2, 1), 77), "GIF"), "grey").tolist() == [[77, 77]]
    np.testing.assert_allclose(
        images.decode(saved(Image.new("LAB", (1, 1), (255, 128, 128)), "TIFF"), "lab"), 255, atol=2
    )
    cyan = images.decode(saved(Image.new("CMYK", (8, 8), (255, 0, 0, 0)), "JPEG"), "cyan")
    np.testing.assert_allclose(cyan[4, 4], (0, 255, 255), atol=2)
    assert images.decode(saved(Image.new("1", (2, 1), 1), "TIFF"), "white").tolist() == [[255, 255]]


@pytest.mark.parametrize("magic", [b"P5", b"P6"])
def test_deep_ppm_is_scaled_with_a_note(magic):
    with pytest.warns(SicWarning, match="10 to 8"):
        assert images.decode(magic + b" 1 1 1023 " + b"\x02\x00" * 3, "deep").ravel()[0] == 128


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "P"])
def test_a_colour_profile_is_honoured(mode):
    # sRGB with its red and green primaries exchanged.
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    profile = profile.replace(b"rXYZ", b"?XYZ").replace(b"gXYZ", b"rXYZ").replace(b"?XYZ", b"gXYZ")
    picture = Image.new("RGBA", (4, 4), (204, 51, 102, 77))
    picture = picture if mode == "RGBA" else picture.convert("RGB").convert(mode)
    found = images.decode(saved(picture, "PNG", icc_profile=profile), "swapped")[0, 0]
    np.testing.assert_allclose(found, (51, 204, 102, 77)[: 3 + (mode == "RGBA")], atol=1)
    with pytest.warns(SicWarning, match="profile that cannot be used"):
        assert images.decode(saved(picture, "PNG", icc_profile=b"junk"), "junk")[0, 0, 0] == 204


@pytest.mark.parametrize("size", [b"12000 12000", b"100000 100000", b"70000 1"])
def test_an_enormous_picture_is_refused_from_its_header(size):
    with warnings.catch_warnings(action="ignore"), pytest.raises(SicError, match="more than the limit"):
        images.decode(b"P6 " + size + b" 255 ", "huge")
