"""Agreement with tensorflow-compression 2.14.1, whose outputs `make tfc-fixtures` records."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.entropy.gaussian import gaussian_bits
from sic_jax.layers.gradients import lower_bound
from tests.runs import ROOT


def recorded(prefix):
    with np.load(ROOT / "tests/fixtures/tfc.npz") as file:
        return {name.removeprefix(prefix): file[name] for name in file if name.startswith(prefix)}


def prior_params(prefix):
    return {name: x if name.startswith("matrix") else x[..., 0] for name, x in recorded(prefix).items()}


def test_gaussian_bits_and_gradients():
    tfc = recorded("gaussian/")
    bits, gradients = jax.jit(jax.vmap(jax.value_and_grad(gaussian_bits, (0, 1, 2))))(*tfc["inputs"])
    above_floor = tfc["bits"] < -np.log2(1e-9)
    assert above_floor.sum() > 390
    assert_allclose(bits, np.minimum(tfc["bits"], -np.log2(1e-9)), rtol=1e-4, atol=1e-5)
    assert_allclose(np.array(gradients)[:, above_floor], tfc["gradients"][:, above_floor], rtol=2e-3, atol=1e-4)


def test_factorized_prior():
    tfc, variables = recorded("factorized/"), {"params": prior_params("factorized/param_")}
    bits, pull_back = jax.vjp(jax.jit(lambda z: FactorizedPrior(5).apply(variables, z)), tfc["z"])
    assert_allclose(bits, tfc["bits"], rtol=1e-4)
    assert_allclose(pull_back(np.ones_like(bits))[0], tfc["gradient"], rtol=1e-3, atol=1e-4)


def test_factorized_prior_starts_alike():
    ours, theirs = (
        jax.jit(FactorizedPrior(5).init)(jax.random.key(0), np.zeros(5)),
        prior_params("factorized/start_"),
    )
    assert len(theirs) == 9
    for name, value in theirs.items():
        assert_allclose(ours["params"][name], value, rtol=1e-6)


def test_lower_bound():
    tfc = recorded("bound/")
    value, pull_back = jax.vjp(lambda x: lower_bound(x, 0.11), tfc["x"])
    assert (value == tfc["value"]).all()
    assert (pull_back(tfc["upstream"])[0] == tfc["gradient"]).all()


@pytest.mark.parametrize("y", [10.0, 1e4, 1e9])
def test_far_values_cost_the_floor_and_still_pull_the_mean(y):
    bits, (by_mean, by_scale) = jax.value_and_grad(gaussian_bits, (1, 2))(*np.float32([y, 0, 0.05]))
    assert bits == pytest.approx(-np.log2(1e-9))
    assert -np.inf < by_mean < 0
    assert -np.inf < by_scale < 0
