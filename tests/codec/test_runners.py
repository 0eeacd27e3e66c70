import numpy as np

from sic_jax import Codec
from sic_jax.codec import runners
from tests import golden


def test_with_an_accelerator_xla_runs_all_but_the_exact_programs(monkeypatch):
    """The CPU stands in for it."""
    derived, derive = [], runners.derive
    monkeypatch.setattr(runners.Runner, "_accelerated", True)
    monkeypatch.setattr(runners, "derive", lambda arch, name: derived.append(name) or derive(arch, name))
    pixels = Codec(golden.codec("bitplane").model).decompress(golden.data("bitplane"), seed=3)
    assert sorted(derived) == [f"flags_{index}" for index in range(1, 6)]
    expected = np.load(golden.FOLDER / "bitplane.npz")["pixels_6"]
    assert np.abs(pixels - expected.astype(int)).max() <= 1
