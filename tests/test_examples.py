"""The README's examples and the notebooks, as users run them, with training cut down to a few steps."""

import re
import shlex

import nbformat
import pytest

import sic_jax
from sic_jax.pictures import images
from tests import kernel
from tests.runs import ROOT, logged

# One compiled step serves all of these runs of bit-plane SIC.
SHORT = [
    f"--config.{flag}"
    for flag in ("num_steps=2", "batch_size=2", "data.crop_size=64", "data.eval=", "compute.quick_compile=true")
]
TINY = {"PRESET": "tiny", "FLAGS": ["--config.num_steps=10", "--config.data.eval="]}
# Each notebook's settings, its number of sliders, and code that must hold once they have been moved.
NOTEBOOKS = {
    "compress": ({}, 2, "assert Path('cut.sic').read_bytes() == data[: Path('cut.sic').stat().st_size] != data"),
    "train": ({"TEST": "photos", "FLAGS": SHORT}, 0, "assert len(list(Path(results).glob('*.json'))) == 4"),
    "regularizer": (TINY, 0, "assert picture.shape == photo.shape and len(runs) == 2"),
    "conditional": (TINY, 1, "assert codec.decode_side(files[7]) == 7"),
}


@pytest.fixture(autouse=True)
def photos(photo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    images.write("photos/cat.png", photo[100:164, 150:214])
    images.write("photo.jpg", photo)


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


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "colabs").glob("*.ipynb")))
def test_a_notebook_is_stripped_and_runs_in_a_kernel(name, monkeypatch):
    notebook, (settings, sliders, check) = nbformat.read(ROOT / f"colabs/{name}.ipynb", 4), NOTEBOOKS[name]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    # pip builds the project and resolves its needs against what is installed, but fetches and changes nothing.
    for option in ("PIP_DRY_RUN", "PIP_NO_INDEX", "PIP_DISABLE_PIP_VERSION_CHECK"):
        monkeypatch.setenv(option, "1")
    monkeypatch.setenv("PIP_NO_BUILD_ISOLATION", "0")  # pip reads this one inverted.
    monkeypatch.delenv("MPLBACKEND", raising=False)

    first, *others = (cell.source for cell in notebook.cells if cell.cell_type == "code")
    with kernel.started() as page:
        page.run(first)
        for key, value in (settings | {"SOURCE": str(ROOT)}).items():
            page.run(f"del {key}; {key} = {value!r}")
        for source in others:
            page.run(source)
        assert page.pictures
        assert len(page.sliders) == sliders
        for slider, state in page.sliders.items():
            before = page.pictures
            page.move(slider, state["min"])
            assert page.pictures == before + 1
        page.run(f"{check}; assert 'jaxlib==' in pins.read_text()")
    assert not re.search("Traceback|Warning|Error", page.errors), page.errors
