import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest

from sic_jax import Codec
from sic_jax.coding.bitstream import container, parts
from sic_jax.metrics.quality import against
from sic_jax.pictures import images
from tests import golden


@pytest.fixture(autouse=True)
def data(codec, photo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    images.write("é in.png", photo)
    (tmp_path / "in.sic").write_bytes(data := codec.compress(photo))
    return data


def test_compress_and_truncate_agree_on_every_limit(sic, model_file, data, tmp_path):
    size = container.parse(data).sizes[1]
    compress, truncate = (
        ("compress", "é in.png", "out.sic", "--model", model_file),
        ("truncate", "in.sic", "out.sic"),
    )
    for command in (
        (*compress, "--level", 2),
        (*compress, "--bytes", size),
        (*compress, "--bpp", 8 * (size + 9) / (451 * 300)),
        (*truncate, "--level", 2),
        (*truncate, "--bytes", size + 9),
    ):
        assert sic(*command, "--force") == (0, "", "")
        assert (tmp_path / "out.sic").read_bytes() == data[:size]


@pytest.mark.slow
def test_quality_stops_at_the_first_level_that_reaches_it(sic, refused, photo, tmp_path):
    codec, small = Codec.load("bundled:photo-1"), photo[100:164, 150:214]
    data, compress = codec.compress(small), ("compress", "small.png", "out.sic", "--model=bundled:photo-1", "-f")
    score = against(small)(codec.decompress(data, 7))
    images.write("small.png", small)
    for quality, level in ((score - 0.1, 7), (score + 0.1, 8), (-500, 1), (100, 10)):
        status, _, warning = sic(*compress, f"--quality={quality}")
        assert (status, "reach a quality of" in warning) == (0, quality == 100)
        assert (tmp_path / "out.sic").read_bytes() == container.truncate(data, level)
    # What cannot be seen does not count.
    images.write("small.png", np.dstack([small, 0 * small[..., 0]]))
    assert sic(*compress, "--quality=100") == (0, "", "")
    assert len(container.parse((tmp_path / "out.sic").read_bytes()).levels) == 1
    refused("up to 100", *compress, "--quality=nan")


def test_samples_are_the_next_seeds(sic, codec, model_file, data):
    assert sic("decompress", "in.sic", "out.png", "--model", model_file, "--level=1", "--seed=5", "--samples=2")[0] == 0
    for number in (1, 2):
        assert (images.read(f"out_{number}.png") == codec.decompress(data, 1, seed=4 + number)).all()
    assert "are the same" in sic("decompress", "in.sic", "top.png", "--model", model_file, "--samples=2")[2]


def test_levels_draws_each_level(sic, codec, model_file, data):
    assert sic("levels", "in.sic", "sheet.png", "--model", model_file)[0] == 0
    assert (images.read("sheet.png")[-306:-6, -457:-6] == codec.decompress(data)).all()


def test_info_reports_a_cut_file(sic, data, tmp_path):
    (tmp_path / "cut.sic").write_bytes(data[:-1])
    status, output, warning = sic("info", "cut.sic", "--json")
    facts = json.loads(output)
    assert (status, facts["width"], facts["height"], facts["levels"], facts["model_levels"]) == (
        0,
        451,
        300,
        3,
        4,
    )
    assert facts["level_bytes"] == container.parse(data).sizes[:3]
    assert warning == "sic: warning: the file is cut short in level 4; using 3 of 4 levels\n"


def test_info_names_the_machine_that_a_file_is_tied_to(sic, tmp_path):
    file = dataclasses.replace(container.parse(golden.data("photo-2")), parts={parts.MACHINE: b"x86\x1b"})
    (tmp_path / "tied.sic").write_bytes(file.to_bytes())
    assert "decodes reliably only on: x86\\x1b\n" in sic("info", "tied.sic")[1]
    assert json.loads(sic("info", "in.sic", "--json")[1])["machine"] is None


def test_the_documented_subpackages_need_no_import_of_their_own():
    program = "import sic_jax; print(sic_jax.metrics.psnr.__name__, sic_jax.evaluation.bd_rate.__name__)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "psnr bd_rate\n"


def test_pipes_work_and_container_commands_import_no_engine(data):
    imported = "'jax' in sys.modules or 'onnxruntime' in sys.modules"
    program = f"import sys; from sic_jax.cli import app; sys.exit(app.main() or {imported})"
    result = subprocess.run(
        [sys.executable, "-c", program, "truncate", "-", "-", "--level=1"], input=data, capture_output=True
    )
    assert (result.returncode, result.stdout) == (0, container.truncate(data, 1))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compress missing\x1b.png out.sic MODEL", "cannot read missing\\x1b.png"),
        ("compress in.sic out.sic MODEL", "not a picture"),
        ("decompress in.sic out.png", "--model"),
        ("compress PHOTO out.sic --model bundled:none", "no bundled model"),
        ("compress PHOTO out.sic --model in.sic", "not a sic_jax model"),
        ("compress PHOTO out.sic MODEL --level 5", "from 1 to 4"),
        ("compress PHOTO out.sic MODEL --bytes 10", "level 1 alone"),
        ("compress PHOTO out.sic MODEL --bpp nan", "above 0"),
        ("compress PHOTO out.sic MODEL --bpp 1 --level 1", "not allowed with"),
        ("compress PHOTO in.sic MODEL", "--force"),
        ("compress PHOTO none/out.sic MODEL", "does not exist"),
        ("decompress PHOTO out.png MODEL", "not a .sic file"),
        ("decompress in.sic out.xyz MODEL", "unknown picture type"),
        ("decompress in.sic out.png MODEL --seed -1", "seed"),
        ("truncate in.sic in.sic --level 1 --force", "also an input"),
        ("truncate in.sic out.sic", "--level"),
        ("compress PHOTO out.sic --lossless --bpp 1", "not allowed with"),
        ("compress PHOTO out.sic --lossless --effort 1", "no --effort"),
        ("compress PHOTO out.sic --frame 2", "frame"),
        ("decompress in.sic out.png --format jpg", "does not match"),
        ("decompress in.sic out.png --quality 80", "PNG has no quality"),
        ("decompress in.sic out.jpg --quality 101", "from 1 to 100"),
        ("decompress . out.jpg", "--format"),
        ("decompress . out --format xyz", "unknown picture type"),
        ("decompress in.sic out.png MODEL --max-pixels 135299", "--max-pixels 135300"),
        ("levels in.sic out.png MODEL --max-pixels 135299", "--max-pixels 135300"),
        ("info missing.sic", "cannot read"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_no_file(refused, model_file, data, tmp_path, command, cause):
    words = {"MODEL": f"--model={model_file}", "PHOTO": "é in.png"}
    refused(cause, *(words.get(word, word) for word in command.split(" ")))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.sic", "é in.png"]
    assert (tmp_path / "in.sic").read_bytes() == data
