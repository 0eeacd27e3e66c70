"""The notebooks, as users run them, with training cut down to a few steps. `make colab` uses Colab's versions."""

import importlib.metadata
import os
import re
import subprocess
import sys
import types

import nbformat
import pytest

from sic_jax.pictures import images
from tests import kernel
from tests.runs import ROOT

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
NAMES = sorted(path.stem for path in (ROOT / "colabs").glob("*.ipynb"))


def code_cells(name):
    return [cell for cell in nbformat.read(ROOT / f"colabs/{name}.ipynb", 4).cells if cell.cell_type == "code"]


@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_is_stripped_and_installs_as_the_others_do(name):
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(name))
    assert code_cells(name)[1].source == code_cells("compress")[1].source


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_runs_in_a_kernel(name, photo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    (tmp_path / "photos").mkdir()
    images.write("photos/cat.png", photo[100:164, 150:214])
    if "SIC_NOTEBOOK_PYTHON" not in os.environ:
        # pip builds the project and resolves its needs against what is installed, but fetches and changes nothing.
        for option in ("PIP_DRY_RUN", "PIP_NO_INDEX", "PIP_DISABLE_PIP_VERSION_CHECK"):
            monkeypatch.setenv(option, "1")
        monkeypatch.setenv("PIP_NO_BUILD_ISOLATION", "0")  # pip reads this one inverted.

    settings, sliders, check = NOTEBOOKS[name]
    first, *others = (cell.source for cell in code_cells(name))
    with kernel.started(os.environ.get("SIC_NOTEBOOK_PYTHON", sys.executable)) as page:
        # The install must work without a restart, whatever the kernel has loaded.
        page.run("import google.protobuf, matplotlib, numpy, PIL")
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
        page.run(check)
    assert not re.search("Traceback|Warning|Error", page.errors), page.errors


@pytest.fixture
def install(monkeypatch):
    """Runs the install cell beside more packages, with a pip that ends with `statuses`. Lists what pip was asked."""
    real = importlib.metadata.distributions

    def run(versions, statuses=(0,)):
        tries = []

        def pip(command, **_):
            tries.append(command[command.index("--") + 1 :])
            return subprocess.CompletedProcess(command, statuses[len(tries) - 1], "", "no such version")

        def distributions(name):
            return [types.SimpleNamespace(version=versions[name])] if name in versions else real(name=name)

        with monkeypatch.context() as patch:
            patch.setattr(subprocess, "run", pip)
            patch.setattr(importlib.metadata, "distributions", distributions)
            exec(code_cells("compress")[1].source, {"SOURCE": str(ROOT)})
        return tries

    return run


@pytest.mark.parametrize(("plugin", "extra"), [("jax-cuda12-plugin", "jax[cuda12]"), ("libtpu", "jax[tpu]")])
def test_the_install_upgrades_jax_with_its_plugin_and_keeps_numpy(install, plugin, extra):
    (wanted,) = install({plugin: "0.7.2"})
    assert [each for each in wanted if each.startswith("jax")] == [extra]
    assert f"numpy=={importlib.metadata.version('numpy')}" in wanted


def test_the_install_upgrades_numpy_only_if_it_must_and_passes_on_pips_message(install):
    assert install({}, statuses=(1, 0))[1] == [str(ROOT), "ipywidgets"]
    with pytest.raises(RuntimeError, match="no such version"):
        install({}, statuses=(1, 1))


def test_the_install_asks_for_a_restart_if_it_replaced_what_was_loaded(install):
    with pytest.raises(RuntimeError, match=r"numpy was upgraded.*Restart"):
        install({"numpy": "99"})
