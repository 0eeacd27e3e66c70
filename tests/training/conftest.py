import pytest

from sic_jax.cli import app
from tests.training.toy import TOY


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """The workdir of an undisturbed run of the toy plugin."""
    workdir = tmp_path_factory.mktemp("toy")
    assert app.main(["train", *TOY, f"--workdir={workdir}"]) == 0
    return workdir
