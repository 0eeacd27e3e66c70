"""What a command may replace, and what it takes to be done."""

import os
import shutil
from pathlib import Path

import pytest
from PIL import Image

from sic_jax import Codec, SicError
from sic_jax.cli import paths
from sic_jax.coding.bitstream import container
from tests import golden
from tests import picture_files as draw


@pytest.fixture(autouse=True)
def cards(photo, tmp_path, monkeypatch):
    """Two cards, whose photos have one name and one time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    for card, top in (("first", 100), ("second", 160)):
        os.mkdir(card)
        Image.fromarray(photo[top : top + 32, 150:198]).save(f"{card}/a.png", exif=draw.camera_exif())
        os.utime(f"{card}/a.png", (1e9, 1e9))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.parts[0] != "state"}


@pytest.mark.parametrize("flags", [[], ["--force"], ["--force", "--skip-existing"]])
@pytest.mark.parametrize(
    "output", ["second/a.png", "new.JPG", "new.nef", "photo.sic", "link.sic", "dangling.sic", "notes.txt"]
)
def test_no_flag_writes_coded_data_under_a_pictures_suffix_or_over_another_type(output, flags, sic):
    shutil.copy("second/a.png", "photo.sic")
    os.symlink("second/a.png", "link.sic")
    os.symlink("new.jpg", "dangling.sic")
    Path("notes.txt").write_text("mine")
    before = contents()
    truncate = ("truncate", golden.FOLDER / "photo-2.sic", output, "--level=1", *flags[:1])
    for command in (("compress", "first/a.png", output, *flags), truncate):
        status, _, error = sic(*command)
        assert (status, "--force" in error, error.count("\n")) == (1, False, 1)
    assert contents() == before


def test_a_model_file_replaces_only_a_model_file():
    shutil.copy(golden.FOLDER / "sic.safetensors", "model")
    paths.check_output("model", True, holds=paths.MODEL)
    Path("second.pth").write_bytes(b"PK\3\4\0\0\x08\x08\0\0")
    with pytest.raises(SicError, match="not a model file"):
        paths.check_output("second.pth", True, holds=paths.MODEL)


def test_force_is_advised_only_where_it_would_lose_nothing(sic):
    assert sic("compress", "first", "first")[0] == 0
    before = contents()
    for command in (
        ("decompress", "first", "first"),
        ("decompress", "first", "first", "--skip-existing"),
        ("decompress", "first/a.sic", "first/a.png"),
        ("levels", "first/a.sic", "first/a.png"),
    ):
        status, _, error = sic(*command)
        assert (status, "--force" in error, "may be the original" in error) == (1, False, True)
    for command in (
        ("compress", "second", "first"),
        ("truncate", golden.FOLDER / "photo-2.sic", "first/a.sic", "--level=1"),
    ):
        status, _, error = sic(*command)
        assert (status, "add --force" in error, "another picture" in error) == (1, False, True)
    assert contents() == before
    assert sic("decompress", "first/a.sic", "back.png")[0] == 0
    assert "add --force" in sic("decompress", "first/a.sic", "back.png", "--level=1")[2]
    assert "add --force" in sic("compress", "first", "first", "--level=1")[2]


@pytest.mark.parametrize("remembered", [True, False])
@pytest.mark.parametrize("change", ["card", "metadata", "size", "model", "cut", "level cut", "emptied"])
def test_done_means_that_this_input_with_these_flags_made_this_output(change, remembered, sic):
    assert sic("compress", "first", "out", "--level=3")[0] == 0
    data = (output := Path("out/a.sic")).read_bytes()
    output.write_bytes({"cut": data[:-1], "level cut": container.truncate(data, 2), "emptied": b""}.get(change, data))
    if not remembered:
        shutil.rmtree("state")
    flag = {"metadata": "--keep-metadata", "size": "--level=2", "model": "--model=bundled:photo-1"}.get(change, "-j1")
    command = ("compress", "second" if change == "card" else "first", "out", "--level=3", flag, "--skip-existing")
    before = contents()
    status, _, messages = sic(*command)
    assert (status, "out/a.sic exists, but" in messages, "Skipped" in messages) == (1, True, False)
    assert contents() == before
    assert "Wrote 1 of 1" in sic(*command, "--force")[2]
    assert "Skipped 1 of 1" in sic(*command)[2]


def test_a_second_run_skips_what_is_done_without_coding_it(sic, monkeypatch):
    commands = (("compress", "first", "out"), ("decompress", "out", "back", "--samples=2"))
    for command in commands:
        assert sic(*command)[0] == 0
    os.utime("out/a.sic", (1, 1))
    with monkeypatch.context() as patch:
        patch.delattr(Codec, "compress")
        patch.delattr(Codec, "decode")
        for command in commands:
            status, _, messages = sic(*command, "--skip-existing")
            assert (status, "Skipped 1 of 1" in messages, "Wrote" in messages) == (0, True, False)
    assert sic(*commands[1], "--skip-existing", "--seed=1")[0] == 1
    os.remove("back/a_2.png")
    assert "Wrote 1 of 1" in sic(*commands[1], "--skip-existing")[2]
    shutil.copy("second/a.png", "first/b.png")
    status, _, messages = sic(*commands[0], "--skip-existing", "--force")
    assert (status, "Wrote 1 of 2" in messages, "Skipped 1 of 2" in messages) == (0, True, True)


def test_without_a_ledger_what_is_done_is_still_skipped(sic):
    Path("state").touch()
    assert sic("compress", "first", "out")[0] == 0
    before = os.stat("out/a.sic").st_ino
    status, _, messages = sic("compress", "first", "out", "--skip-existing")
    assert (status, "Skipped 1 of 1" in messages, os.stat("out/a.sic").st_ino) == (0, True, before)


@pytest.mark.parametrize(
    ("command", "output"), [("plot", "a.png"), ("plot", "a.svg"), ("plot", "a.pdf"), ("report", "a.html")]
)
def test_force_is_advised_over_a_plot_or_a_report_and_not_over_another_file(command, output, sic, refused):
    Path("curves.csv").write_text("bpp,psnr\n0.1,25\n0.2,28\n")
    assert sic(command, "curves.csv", "-o", output)[0] == 0
    refused("add --force", command, "curves.csv", "-o", output)
    Path(output).write_bytes(Path("first/a.png").read_bytes() if output == "a.png" else b"<!doctype html>")
    refused("would destroy", command, "curves.csv", "-o", output)


def test_export_writes_over_no_other_type_and_advises_the_loss_of_no_model(refused):
    shutil.copy(golden.FOLDER / "sic.safetensors", "model.safetensors")
    refused("would destroy", "export", "run", "model.safetensors")
    refused("no flag replaces it", "export", "run", "first/a.png", "--force")
    refused("is a name for a JPEG", "export", "run", "new.jpg", "--force")
