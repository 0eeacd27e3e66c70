import pytest

from sic_jax.contracts.family import REGISTERED


@pytest.fixture(autouse=True)
def forget():
    """Each test starts as a new process would, without plugins. Calling this starts again."""
    before = REGISTERED.copy()
    REGISTERED.clear()
    yield REGISTERED.clear
    REGISTERED[:] = before
