import json
import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from sic_jax.pictures import images
from tests import picture_files as draw
from tests import runs


@pytest.fixture(autouse=True)
def folder(photo, tmp_path, monkeypatch):
    """Two pictures from a camera, and one without metadata."""
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "in").mkdir()
    picture = Image.fromarray(photo[100:132, 150:198])
    for name in ("a", "b"):
        picture.save(folder / f"{name}.png", exif=draw.camera_exif(), icc_profile=draw.profile(draw.P3))
    picture.save(folder / "c.png")
    return folder


def total(folder):
    return sum(entry.stat().st_size for entry in os.scandir(folder))


def test_dropped_metadata_is_named_once(sic):
    assert sic("compress", "in/c.png", "c.sic") == (0, "", "")
    warning = sic("compress", "in/a.png", "a.sic")[2]
    assert (warning.count("\n"), "(EXIF, resolution); --keep-metadata" in warning) == (1, True)
    assert json.loads(sic("info", "a.sic", "--json")[1])["part_bytes"] == {"colour": 1}
    messages = sic("compress", "in", "out")[2]
    assert (messages.count("--keep-metadata"), "2 of 3 pictures" in messages) == (1, True)


def test_kept_metadata_is_listed_and_written(sic):
    assert sic("compress", "in/a.png", "a.sic", "--keep-metadata") == (0, "", "")
    assert sic("compress", "in/c.png", "c.sic", "--model", "bundled:photo-1")[0] == 0
    facts = json.loads(sic("info", "a.sic", "--json")[1])
    assert (facts["format_version"], facts["colour"], facts["dpi"], facts["alpha"]) == (
        2,
        "Display P3",
        [150, 300],
        None,
    )
    assert list(facts["part_bytes"]) == ["colour", "exif", "resolution"]
    assert (
        f"EXIF: {facts['part_bytes']['exif']} bytes, with GPS data\nresolution: 8 bytes, 150x300 dpi"
        in sic("info", "a.sic")[1]
    )
    assert json.loads(sic("info", "c.sic", "--json")[1])["format_version"] == 1
    status, _, warning = sic("decompress", "a.sic", "a.webp")
    assert (status, warning.count("\n"), "GPS position" in warning) == (0, 1, True)
    with Image.open("a.webp") as written:
        assert (written.getexif()[0x112], 0x8298 in written.getexif(), "icc_profile" in written.info) == (1, True, True)


def test_a_limit_coarsens_alpha_and_a_refusal_names_what_takes_the_room(sic, refused, photo):
    images.write("soft.png", np.dstack([photo[:64, :96], photo[100:164, 150:246, 0]]))
    assert sic("compress", "soft.png", "exact.sic") == (0, "", "")
    for command in (
        ("compress", "soft.png", "out.sic", "--bpp=1"),
        ("truncate", "exact.sic", "out.sic", "--bytes=768"),
    ):
        assert "was coarsened" in sic(*command, "--force")[2]
        facts = json.loads(sic("info", "out.sic", "--json")[1])
        assert (facts["alpha"], facts["bytes"] <= 768) == ("coarsened", True)
    refused("for EXIF", "compress", "in/a.png", "a.sic", "--keep-metadata", "--bytes=150")


def test_an_output_larger_than_its_input_gets_a_warning(sic, photo):
    Image.fromarray(photo[:128, :192]).save("small.jpg", quality=5, optimize=True)
    status, _, warning = sic("compress", "small.jpg", "out.sic")
    assert (status, "larger than" in warning, "--bytes" in warning) == (0, True, True)
    assert sic("compress", "small.jpg", "out.sic", "-f", "--level=1") == (0, "", "")


def test_a_folders_summary_is_true(sic, folder):
    messages = sic("compress", "in", "out")[2]
    assert f"Wrote 3 of 3 files: {total('in'):,} bytes before, {total('out'):,} after" in messages
    messages = sic("decompress", "out", "back", "--samples=2", "--level=1")[2]
    assert f"Wrote 3 of 3 files: {total('out'):,} bytes before, {total('back'):,} after" in messages
    status, _, messages = sic("compress", "in", "out")
    assert (status, messages.splitlines()[-1], "Wrote" in messages) == (1, "sic: error: 3 of 3 files failed", False)


def test_unknown_colours_need_a_flag(sic, refused):
    Image.new("RGB", (8, 8), "red").save("cut.png", icc_profile=draw.profile(draw.P3)[:300])
    refused("--assume-srgb", "compress", "cut.png", "cut.sic")
    assert sic("compress", "cut.png", "cut.sic", "--assume-srgb")[0] == 0


def test_a_fax_keeps_its_shape_and_a_page_is_chosen(sic, refused):
    first, second = (Image.new("L", (96, 64), value) for value in (40, 200))
    first.save("fax.tif", dpi=(204, 98), append_images=[second], save_all=True)
    refused("--frame", "compress", "fax.tif", "fax.sic")
    assert sic("compress", "fax.tif", "fax.sic", "--frame=2")[0] == sic("decompress", "fax.sic", "fax.png")[0] == 0
    with Image.open("fax.png") as written:
        np.testing.assert_allclose(written.info["dpi"], (204, 98), atol=0.02)
        np.testing.assert_allclose(written, 200, atol=2)


def test_decompressing_imports_neither_the_reader_nor_colour_management(sic, tmp_path):
    sic("compress", "in/a.png", "a.sic", "--keep-metadata")
    unwanted = {"rich", "PIL.ImageCms", "PIL.WebPImagePlugin", "sic_jax.pictures.reading", "sic_jax.pictures.opening"}
    unwanted |= {"tifffile", "imagecodecs"}
    program = f"import sys, sic_jax; sic_jax.run(*sys.argv[1:]); print({unwanted} & set(sys.modules))"
    command = [sys.executable, "-c", program, "decompress", tmp_path / "a.sic", tmp_path / "a.png"]
    assert subprocess.check_output(command, cwd=runs.ROOT, text=True) == "set()\n"
