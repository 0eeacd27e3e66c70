import io
import warnings

import numpy as np
import pytest
from PIL import Image

from sic_jax import SicError, SicWarning, files, images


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


def test_transparency_is_never_dropped_in_silence():
    with pytest.raises(SicError, match="transparency"):
        images.encode(np.zeros((2, 2, 4), np.uint8), ".jpg")


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    files.write_bytes(tmp_path / "file", b"old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(SicError, match="No space"):
        files.write_bytes(tmp_path / "file", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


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
