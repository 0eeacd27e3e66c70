import atexit
import functools
import os
import tempfile
from pathlib import Path

import filelock
import hypothesis
import pytest

# Before JAX starts, and for subprocesses too: only the CPU, and a compilation cache that the tests share.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
_SCRATCH = tempfile.TemporaryDirectory(prefix="sic-tests-")
atexit.register(_SCRATCH.cleanup)
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", _SCRATCH.name)
# The commands keep checksums of what they wrote, by default in the home folder.
os.environ["XDG_STATE_HOME"] = _SCRATCH.name
# No test may reach the publisher of AlexNet and VGG16, or that of ONNX Runtime.
os.environ["SIC_WEIGHTS_URL"] = "file:///nowhere"
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

# Shrinking a failure of a whole codec would take minutes.
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, database=None, phases=[hypothesis.Phase.generate]
)
hypothesis.settings.load_profile("seeded")

from sic_jax import Codec, compilation  # noqa: E402
from sic_jax.cli import app  # noqa: E402
from sic_jax.data.sources import open_source  # noqa: E402
from tests import runs  # noqa: E402


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("SIC_TEST_DATA", runs.ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no test data at {folder}; set SIC_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def photo():
    """A 451×300 photo that training does not see."""
    return open_source("bundled:eval").read(0)


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The workdir of an undisturbed run of the tiny preset."""
    shared = tmp_path_factory.getbasetemp()
    workdir = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "trained"
    with filelock.FileLock(workdir.with_suffix(".lock")):
        if not (workdir / "model.safetensors").exists():
            assert app.main(["train", *runs.TINY, f"--workdir={workdir}"]) == 0
    return workdir


@pytest.fixture(scope="session")
def model_file(trained):
    return trained / "model.safetensors"


@pytest.fixture(scope="session")
def codec(model_file):
    return Codec.load(model_file)


@pytest.fixture
def quick_compilation(monkeypatch):
    monkeypatch.setattr(compilation, "jit", functools.partial(compilation.jit, quick=True))


@pytest.fixture
def sic(capsys):
    """Runs a command in this process, and returns its status, output and error output."""

    def run(*arguments):
        capsys.readouterr()
        try:
            status = app.main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run


@pytest.fixture
def refused(sic):
    """Checks that a command fails with one line that holds `cause`."""

    def run(cause, *arguments):
        status, _, error = sic(*arguments)
        assert status != 0
        assert cause in error
        assert error.count("\n") == 1

    return run
