import subprocess
import sys

import pytest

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
    assert "1 of 5 files failed" in messages
    assert listing(coded) == ["a.PNG.sic", "a.bmp.sic", "là bas/b.sic", "no suffix.sic"]
    assert {path.read_bytes() for path in coded.rglob("*.sic")} == {golden.codec("sic").compress(photo[:20, :30])}
    assert sic("compress", source, coded, MODEL)[2].count("add --force") == 4

    (coded / "cut.sic").write_bytes(golden.data("sic")[:-1])
    status, _, messages = sic("decompress", coded, back, MODEL)
    assert status == 0
    assert f"sic: warning: {coded / 'cut.sic'}: the file is cut short in level 3" in messages
    assert listing(back) == ["a.PNG.png", "a.bmp.png", "cut.png", "là bas/b.png", "no suffix.png"]
    refused("the output must be one too", "compress", source, source / "a.bmp", MODEL)
    refused("holds no .sic files", "decompress", source, back, MODEL)
    refused("from 1 to 3", "compress", source, coded, MODEL, "--level=9")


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
