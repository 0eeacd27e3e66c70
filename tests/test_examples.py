"""The guides' examples, as users run them, with training cut down to a few steps and scoring to one metric."""

import shlex
import shutil
from pathlib import Path

import pytest
from PIL import Image

import sic_jax
from sic_jax.contracts.family import REGISTERED
from sic_jax.pictures import images
from tests import manual
from tests.runs import ROOT, logged

SHORT = [
    f"--config.{flag}"
    for flag in ("num_steps=2", "batch_size=2", "data.crop_size=64", "data.eval=", "compute.quick_compile=true")
]
SHORTER = {"train": SHORT, "eval": ["--metrics", "psnr"]}


@pytest.fixture(autouse=True)
def photos(photo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    images.write("photos/cat.png", photo[100:164, 150:214])
    images.write("photo.jpg", photo[60:188, 120:280])
    images.write("seven.png", photo[:32, :32, 0])


def follow(name, languages=("sh", "python")):
    """Runs a page's blocks in order, and returns the names that its Python leaves."""
    names = {}
    for language, text in (block for block in manual.blocks(ROOT / name) if block[0] in languages):
        if language == "python":
            exec(text, names)
            continue
        for line in text.replace("python -m sic_jax.main", "sic train").splitlines():
            program, *words = shlex.split(line, comments=True)
            assert program in ("sic", "pip", "make")  # test_install.py installs, and test_manual.py has the targets.
            if "--config=conditional_mnist" in words:
                words.append("--config.gan.codec_share=0.5")  # One step for each stage.
            if program == "sic":
                sic_jax.run(*words, *SHORTER.get(words[0], ()))
    return names


def test_every_guide_with_code_is_followed_here():
    source = Path(__file__).read_text()
    for page in manual.PAGES:
        lines = [line for kind, text in manual.blocks(page) if kind in ("sh", "python") for line in text.splitlines()]
        if any(not line.startswith(("pip ", "make ")) for line in lines):
            assert f'follow("{page.relative_to(ROOT)}"' in source


@pytest.mark.slow
def test_the_readme():
    follow("README.md")
    assert Path("runs/sic-small/model.safetensors").exists()
    assert images.read("photo.png").shape == (128, 160, 3)
    assert Path("photo.sic").stat().st_size <= 0.5 * 128 * 160 / 8


def test_the_tour():
    assert follow("docs/index.md")["bits"].shape == (8, 10)


@pytest.mark.slow
def test_coding_pictures():
    assert follow("docs/usage.md")["pixels"].shape == images.read("back.png").shape == (128, 160, 3)
    assert (images.read("thumbnail.png").shape, images.read("part.png").shape) == ((16, 20, 3), (64, 96, 3))
    assert Path("small.sic").stat().st_size < Path("photo.sic").stat().st_size
    for name, kind in (("gallery/cat.jpg", "JPEG"), ("sheet.png", "PNG"), ("saved.sic", "SIC")):
        with Image.open(name) as picture:
            assert picture.format == kind


@pytest.mark.slow
def test_training():
    follow("docs/training.md")
    tuned = sic_jax.Codec.load("runs/sic_gan-small")
    assert tuned.decompress(Path("mine.sic").read_bytes()).shape == (128, 160, 3)
    assert Path("label.txt").read_text().strip() == "7"
    # A tuned model resumes too, with its own copy of the bundled one and SOAP's state.
    sic_jax.run("train", "--config=sic_bitplane:tune", "--workdir=runs/tuned", *SHORT, "--config.num_steps=3")
    assert [line["step"] for line in logged(Path("runs/tuned"))] == [2, 3]


@pytest.mark.slow
def test_your_own_model():
    """tests/plugins/test_own_model.py runs this guide's Python."""
    shutil.copy(ROOT / "examples/own_model.py", ".")
    before = REGISTERED.copy()
    try:
        follow("docs/own-model.md", ["sh"])
    finally:
        REGISTERED[:] = before
    assert images.read("photo.png").shape == (128, 160, 3)
    assert len(list(Path("results").glob("*.json"))) == 2


@pytest.mark.slow
def test_evaluating():
    follow("docs/evaluation.md")
    assert len(list(Path("results").glob("*.json"))) == 3
    assert images.read("curves.png").size
    assert "photo.jpg" in Path("report.html").read_text()


@pytest.mark.parametrize("arguments", [("info", "missing.sic"), ("unknown",)])
def test_a_failed_command_raises(arguments):
    with pytest.raises(sic_jax.SicError, match="status"):
        sic_jax.run(*arguments)
