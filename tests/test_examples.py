"""The README's examples, as users run them, with training cut down to a few steps."""

import re
import shlex

import pytest

import sic_jax
from sic_jax.pictures import images
from tests.runs import ROOT, logged

SHORT = [
    f"--config.{flag}"
    for flag in ("num_steps=2", "batch_size=2", "data.crop_size=64", "data.eval=", "compute.quick_compile=true")
]


@pytest.fixture(autouse=True)
def photos(photo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    images.write("photos/cat.png", photo[100:164, 150:214])
    images.write("photo.jpg", photo)


@pytest.mark.slow
def test_the_readmes_examples_run(tmp_path, photo):
    blocks, names = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL), {}
    for language, text in blocks:
        if language == "python":
            exec(text, names)
        for program, *words in (shlex.split(line, comments=True) for line in text.splitlines() if language == "sh"):
            assert program in ("sic", "pip", "make")  # test_install.py installs, and `make test` runs this.
            if program == "sic":
                sic_jax.run(*words, *(SHORT if words[0] == "train" else ()))
    assert names["pixels"].shape == images.read("photo.png").shape == photo.shape
    # It resumes too, with its own copy of the bundled model and SOAP's state.
    sic_jax.run("train", "--config=sic_bitplane:tune", "--workdir=runs/mine", *SHORT, "--config.num_steps=3")
    assert [line["step"] for line in logged(tmp_path / "runs/mine")] == [2, 3]


@pytest.mark.parametrize("arguments", [("info", "missing.sic"), ("unknown",)])
def test_a_failed_command_raises(arguments):
    with pytest.raises(sic_jax.SicError, match="status"):
        sic_jax.run(*arguments)
