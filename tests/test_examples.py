"""The README's examples and the notebooks, as users run them, with training cut down to a few steps."""

import re
import shlex

import nbformat
import pytest

import sic_jax
from sic_jax.pictures import images
from tests.runs import ROOT, logged

# One compiled step serves all of these runs of bit-plane SIC.
SHORT = [
    f"--config.{flag}"
    for flag in ("num_steps=2", "batch_size=2", "data.crop_size=64", "data.eval=", "compute.quick_compile=true")
]
TINY = {"PRESET": "tiny", "FLAGS": ["--config.num_steps=10", "--config.data.eval="]}
# Each notebook's settings, and code that must then hold. A slider hides its function's errors, so that is called too.
NOTEBOOKS = {
    "compress": ({}, "show_level(1); show_synset(1); assert data.startswith(Path('cut.sic').read_bytes())"),
    "train": ({"TEST": "photos", "FLAGS": SHORT}, "assert len(list(Path(results).glob('*.json'))) == 4"),
    "regularizer": (TINY, "assert picture.shape == photo.shape and len(runs) == 2"),
    "conditional": (TINY, "show(0.5); assert codec.decode_side(files[7]) == 7"),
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


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "colabs").glob("*.ipynb")))
def test_a_notebook_is_stripped_and_runs(name, monkeypatch):
    """Without a kernel, since nbclient can hang on widgets (https://github.com/jupyter/nbclient/issues/312)."""
    notebook, (settings, check) = nbformat.read(ROOT / f"colabs/{name}.ipynb", 4), NOTEBOOKS[name]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    # pip builds the project and resolves its needs against what is installed, but fetches and changes nothing.
    for option in ("PIP_DRY_RUN", "PIP_NO_INDEX", "PIP_DISABLE_PIP_VERSION_CHECK"):
        monkeypatch.setenv(option, "1")
    monkeypatch.setenv("PIP_NO_BUILD_ISOLATION", "0")  # pip reads this one inverted.
    shown = []
    monkeypatch.setattr("IPython.display.display", shown.append)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: shown.append("figure"))

    first, *others = (cell.source for cell in notebook.cells if cell.cell_type == "code")
    exec(first, names := {})
    assert {"SOURCE", *settings} <= set(names)
    names |= settings | {"SOURCE": str(ROOT)}
    for source in (*others, check):
        exec(source, names)
    assert "jaxlib==" in names["pins"].read_text()
    assert shown
