import json
import os

import numpy as np
import pytest
from PIL import Image, ImageDraw

from sic_jax.pictures import images


@pytest.fixture(autouse=True)
def folder(photo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")
    screenshot = Image.new("RGB", (96, 64), "white")
    ImageDraw.Draw(screenshot).rectangle((9, 9, 50, 40), "blue", "red")
    screenshot.save("in/screen.png")
    images.write("in/photo.png", photo[100:164, 150:246])


@pytest.mark.parametrize(
    ("name", "flags", "lossless"),
    [("screen", [], True), ("screen", ["--level=10"], False), ("photo", [], False), ("photo", ["--lossless"], True)],
)
def test_a_picture_is_lossless_on_request_or_where_that_is_no_larger(name, flags, lossless, sic):
    status, _, note = sic("compress", f"in/{name}.png", "a.sic", *flags)
    assert (status, "losslessly" in note) == (0, lossless and not flags)
    assert (
        json.loads(sic("info", "a.sic", "--json")[1])["lossless"] == ("lossless" in sic("info", "a.sic")[1]) == lossless
    )
    assert sic("decompress", "a.sic", "a.png") == (0, "", "")
    assert np.array_equal(images.read("a.png"), images.read(f"in/{name}.png")) == lossless


def test_a_folders_summary_names_what_is_lossless_and_what_was_already_smaller(sic, photo):
    Image.fromarray(photo[:128, :192]).save("in/small.jpg", quality=5, optimize=True)
    status, _, messages = sic("compress", "in", "out")
    assert (status, messages.count("larger than")) == (0, 1)
    assert "stored 1 of 3 pictures (in/screen.png) losslessly" in messages
    assert "larger than the original for 1 of 3 pictures (in/small.jpg)" in messages


def test_a_frame_must_be_chosen(sic, refused):
    first, second = (Image.open(f"in/{name}.png") for name in ("photo", "screen"))
    first.save("pages.tif", save_all=True, append_images=[second])
    refused("--frame", "compress", "pages.tif", "a.sic")
    assert sic("compress", "pages.tif", "a.sic", "--frame=2")[0] == sic("decompress", "a.sic", "a.png")[0] == 0
    assert np.array_equal(images.read("a.png"), second)
