import pytest

from sic_jax.cli import app
from sic_jax.codec import families
from tests.training.toy import TOY, WITH_TOY


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    """Lists the toy family, and gives the workdir of an undisturbed run of it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(families, "FAMILIES", WITH_TOY)
        workdir = tmp_path_factory.mktemp("toy")
        assert app.main(["train", *TOY, f"--workdir={workdir}"]) == 0
        yield workdir
