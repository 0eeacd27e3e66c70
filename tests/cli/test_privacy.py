import dataclasses
import json
import os
import stat
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from sic_jax.coding.bitstream import alpha, container
from sic_jax.pictures import images
from tests import golden
from tests import picture_files as draw


@pytest.fixture(autouse=True)
def picture(photo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = os.umask(0o022)
    yield Image.fromarray(photo[100:132, 150:198])
    os.umask(before)


@pytest.mark.parametrize(("mode", "folder_mode"), [(0o600, 0o700), (0o644, 0o755)])
def test_outputs_are_no_more_readable_than_their_input_and_keep_its_time(mode, folder_mode, sic, picture):
    os.makedirs("in/day")
    picture.save("in/day/a.png")
    os.chmod("in/day/a.png", mode)
    os.chmod("in/day", folder_mode)
    os.utime("in/day/a.png", (1e9, 1e9))
    assert sic("compress", "in", "out", "--level=2")[0] == sic("decompress", "out", "back", "--samples=2")[0] == 0
    assert sic("truncate", "out/day/a.sic", "cut.sic", "--level=1")[0] == sic("levels", "cut.sic", "sheet.png")[0] == 0
    dated = ("out/day/a.sic", "back/day/a_1.png", "back/day/a_2.png", "cut.sic")
    assert {stat.S_IMODE(os.stat(name).st_mode) for name in (*dated, "sheet.png")} == {mode}
    assert {stat.S_IMODE(os.stat(name).st_mode) for name in ("out/day", "back/day")} == {folder_mode}
    assert {os.stat(name).st_mtime for name in dated} == {1e9}


@pytest.mark.parametrize(
    ("metadata", "placed"),
    [
        ({"exif": draw.camera_exif()}, True),
        ({"xmp": b'<rdf:Description exif:GPSLatitude="48,51.4N"/>'}, True),
        ({"xmp": b"<drone-dji:Latitude>48.857</drone-dji:Latitude>"}, True),
        ({"xmp": b"<dc:title>Latitude</dc:title>"}, False),
    ],
)
def test_a_position_is_named_when_it_is_passed_on_and_can_be_stripped(metadata, placed, sic, picture):
    picture.save("a.webp", lossless=True, **metadata)
    assert sic("compress", "a.webp", "a.sic", "--keep-metadata", "--level=2")[0] == 0
    assert json.loads(sic("info", "a.sic", "--json")[1])["gps"] == placed
    for command in (("truncate", "a.sic", "b.sic", "--level=1"), ("decompress", "a.sic", "b.png")):
        status, _, warning = sic(*command)
        assert (status, "GPS position" in warning, "--strip-metadata" in warning) == (0, placed, placed)
        assert sic(*command, "--strip-metadata", "--force") == (0, "", "")
    assert not {"exif", "xmp"} & {
        *Image.open("b.png").info,
        *json.loads(sic("info", "b.sic", "--json")[1])["part_bytes"],
    }
    assert "GPS position" not in sic("decompress", "a.sic", "b.bmp")[2]
    assert sic("truncate", "a.sic", "whole.sic", "--strip-metadata") == (0, "", "")
    whole, stripped = (container.parse(Path(name).read_bytes()) for name in ("a.sic", "whole.sic"))
    assert (stripped.levels, len(stripped.parts)) == (whole.levels, len(whole.parts) - 1)


@pytest.mark.parametrize("command", ["decompress", "levels"])
def test_what_the_first_release_coded_under_alpha_0_is_in_no_picture(command, sic):
    pixels, plane = np.full((32, 96, 3), 128, np.uint8), np.full((32, 96), 255, np.uint8)
    pixels[8:24, 64:80], plane[:, 32:] = (255, 0, 0), 0
    file = container.parse(golden.codec("photo-1").compress(pixels, 5))
    header = dataclasses.replace(file.header, planes=4)
    Path("a.sic").write_bytes(dataclasses.replace(file, header=header, base=alpha.pack(plane) + file.base).to_bytes())
    assert sic(command, "a.sic", "out.png")[0] == 0
    assert np.ptp(images.read("out.png")[..., :3], axis=-1).max() < 32
