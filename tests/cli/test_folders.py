import io
import json
import os
import subprocess
import sys

import pytest
from PIL import Image

from sic_jax.pictures import images
from tests import golden

MODEL = f"--model={golden.FOLDER / 'sic.safetensors'}"


def listing(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def test_a_folder_goes_on_past_a_bad_file_and_overwrites_nothing(sic, refused, photo, tmp_path):
    source, coded, back = (tmp_path / name for name in ("in", "coded", "back"))
    (source / "là bas").mkdir(parents=True)
    for name in ("a.PNG", "a.bmp", "là bas/b.webp"):
        images.write(source / name, photo[:20, :30])
    (source / "no suffix").write_bytes(images.encode(photo[:20, :30], ".tiff"))
    (source / "broken.jpg").write_bytes(b"\xff\xd8\xff")
    (source / "notes.txt").write_text("P1 is not a picture")

    status, _, messages = sic("compress", source, coded, MODEL)
    assert status == 1
    assert f"sic: error: {source / 'broken.jpg'} is damaged" in messages
    assert "5/5" in messages
    assert "1 of 6 files failed" in messages
    assert listing(coded) == ["a.PNG.sic", "a.bmp.sic", "là bas/b.sic", "no suffix.sic"]
    assert {path.read_bytes() for path in coded.rglob("*.sic")} == {golden.codec("sic").compress(photo[:20, :30])}
    assert sic("compress", source, coded, MODEL)[2].count("add --force") == 4

    (coded / "cut.sic").write_bytes(golden.data("sic")[:-1])
    status, _, messages = sic("decompress", coded, back, MODEL)
    assert status == 0
    assert f"sic: warning: {coded / 'cut.sic'}: the file is cut short in level 3" in messages
    assert listing(back) == ["a.PNG.png", "a.bmp.png", "cut.png", "là bas/b.png", "no suffix.png"]
    refused("the output must be one too", "compress", source, source / "a.bmp", MODEL)
    status, _, messages = sic("decompress", source, back, MODEL)
    assert (status, "5 of 6 files, as pictures" in messages, "holds no .sic files" in messages) == (1, True, True)
    refused("from 1 to 3", "compress", source, coded, MODEL, "--level=9")


@pytest.mark.slow
def test_pictures_and_files_pass_through_pipes(photo):
    def run(command, data):
        program = "import sys; from sic_jax.cli import app; sys.exit(app.main() or 'optax' in sys.modules)"
        return subprocess.check_output([sys.executable, "-c", program, command, "-", "-", MODEL], input=data)

    data = run("compress", images.encode(photo[:20, :30]))
    assert (images.decode(run("decompress", data), "output") == golden.codec("sic").decompress(data)).all()


@pytest.mark.parametrize("arguments", [["--help"], ["info", golden.FOLDER / "sic.sic"]], ids=["help", "info"])
def test_these_start_without_jax(arguments):
    program = "import sys; sys.modules['jax'] = None; from sic_jax.cli import app; sys.exit(app.main())"
    assert subprocess.check_output([sys.executable, "-c", program, *arguments])


@pytest.fixture
def card(photo, tmp_path, monkeypatch):
    """One picture, in a folder that a link also reaches, and much that is no picture."""
    monkeypatch.chdir(tmp_path)
    for folder in ("in/z", "in/.thumbnails"):
        os.makedirs(folder)
    for name in ("z/a.png", ".hidden.png", ".thumbnails/a.png"):
        images.write(f"in/{name}", photo[100:132, 150:198])
    for name in ("1.mp4", "2.MOV", "3.mp4", "4.mp4", "5.mp4", "notes\x1b.txt"):
        (tmp_path / "in" / name).write_bytes(b"content")
    os.symlink("z", "in/link")
    os.mkfifo("in/pipe.png")
    return tmp_path / "in"


def test_a_folder_run_accounts_for_every_file(sic, card, tmp_path):
    status, _, messages = sic("compress", "in", "out")
    assert (status, listing(tmp_path / "out"), "Wrote 1 of 10 files" in messages) == (0, ["z/a.sic"], True)
    assert messages.splitlines()[2:] == [
        "Left out 2 of 10 files, as hidden files: in/.hidden.png, in/.thumbnails/a.png",
        "Left out 1 of 10 files, as other files: in/notes\\x1b.txt",
        "Left out 1 of 10 files, as pipes or devices: in/pipe.png",
        "Left out 5 of 10 files, as videos: in/1.mp4, in/2.MOV, in/3.mp4 and 2 more",
        "Left out 1 link to what is taken under another name: in/link",
    ]


@pytest.mark.parametrize(
    ("name", "cause"), [("z/a.CR2", "camera raw"), ("a.psd", "Photoshop"), ("gone", "broken"), ("shut", "denied")]
)
def test_what_a_folder_run_cannot_read_gives_status_1(name, cause, sic, card, tmp_path, monkeypatch):
    def scandir(path, real=os.scandir):
        if os.path.basename(path) == "shut":
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    path = card / name
    {"gone": lambda: path.symlink_to("nowhere"), "shut": path.mkdir}.get(name, path.touch)()
    monkeypatch.setattr("os.scandir", scandir)
    status, _, messages = sic("compress", "in", "out")
    (error,) = (line for line in messages.splitlines() if line.startswith("sic: error"))
    assert (status, cause in error, name in error) == (1, True, True)
    assert listing(tmp_path / "out") == ["z/a.sic"]


def test_info_checks_a_whole_archive(sic, tmp_path):
    data = golden.data("photo-2")
    for name in ("a.sic", "renamed"):
        (tmp_path / name).write_bytes(data)
    (tmp_path / "notes.txt").touch()
    status, output, messages = sic("info", tmp_path)
    assert (status, "notes.txt" in messages) == (0, True)
    assert output.startswith(f"2 of 3 files are intact: {2 * len(data):,} bytes")
    for bad, cause in ((data[:-1], "cut short"), (data[:-1] + bytes([data[-1] ^ 1]), "damaged"), (b"", "empty")):
        (tmp_path / "b.sic").write_bytes(bad)
        status, output, messages = sic("info", tmp_path, "--json")
        first, second, _ = json.loads(output)
        assert (status, first["path"], first["width"], cause in second["error"]) == (1, "a.sic", golden.WIDTH, True)
        assert f"sic: error: {tmp_path / 'b.sic'}: the file is {cause}" in messages


@pytest.mark.parametrize(("name", "kind"), [("jpg", "JPEG"), ("WebP", "WEBP")])
def test_a_folder_or_a_pipe_gets_a_type_and_a_quality(name, kind, sic, tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.sic").write_bytes(golden.data("photo-2"))
    written = []
    for quality in (30, 90):
        folder = tmp_path / str(quality)
        assert sic("decompress", tmp_path / "in", folder, "--format", name, "--quality", quality, "--level=1")[0] == 0
        written.append((folder / f"a.{name.lower()}").read_bytes())
    assert (Image.open(io.BytesIO(written[0])).format, len(written[0]) < len(written[1])) == (kind, True)
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO()))
    assert sic("decompress", tmp_path / "in/a.sic", "-", "--format", name, "--quality=30", "--level=1")[0] == 0
    assert stream.buffer.getvalue() == written[0]


def test_the_examples_in_the_help_are_valid_commands(sic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = [line.split()[1:] for line in sic("--help")[1].splitlines() if line.startswith("  sic ")]
    images.write("photo.jpg", golden.codec("photo-2").decompress(golden.data("photo-2"), 1))
    os.mkdir("photos")
    os.link("photo.jpg", "photos/photo.jpg")
    assert [sic(*example)[0] for example in examples if example[0] != "train"] == [0] * 7
