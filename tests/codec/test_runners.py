import os
import subprocess
import sys

import numpy as np
import pytest

from sic_jax import Codec
from sic_jax.codec import runners
from tests import golden
from tests.runs import ROOT


def test_with_an_accelerator_xla_runs_all_but_the_exact_programs(monkeypatch):
    """The CPU stands in for it."""
    derived, derive = [], runners.derive
    monkeypatch.setattr(runners.Runner, "_accelerated", True)
    monkeypatch.setattr(runners, "derive", lambda arch, name: derived.append(name) or derive(arch, name))
    pixels = Codec(golden.codec("bitplane").model).decompress(golden.data("bitplane"), seed=3)
    assert sorted(derived) == [f"flags_{index}" for index in range(1, 6)]
    expected = np.load(golden.FOLDER / "bitplane.npz")["pixels_6"]
    assert np.abs(pixels - expected.astype(int)).max() <= 1


_FORKING = """
import multiprocessing, os, sys
import numpy as np
from sic_jax import Codec, SicError, devices
from sic_jax.codec import runners
from tests import golden

runners.Runner._accelerated = sys.argv[1] == "hyperprior"
codec = Codec(golden.codec(sys.argv[1]).model)
pixels = np.random.default_rng(0).integers(0, 256, (16, 32, 3), np.uint8)

def work():
    return codec.compress(pixels, **({} if runners.Runner._accelerated else {"level": 2, "effort": 1}))

assert "XLA_PYTHON_CLIENT_PREALLOCATE" not in os.environ
expected = work()
assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false" and not devices.forked()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(work).get(200) == expected
    try:
        pool.apply(devices.refuse_if_forked, ["scoring"])
    except SicError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("model", ["adaptive", "hyperprior"], ids=["effort", "large model"])
def test_what_needs_xla_shares_a_card_and_works_again_in_a_forked_worker(model, monkeypatch):
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    done = subprocess.run([sys.executable, "-c", _FORKING, model], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "spawn" in done.stdout
