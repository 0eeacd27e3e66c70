import re

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from sic_jax import compilation
from sic_jax.layers.kernels.targets import tracing_for
from sic_jax.training.soap import scale_by_soap

RNG = np.random.default_rng(0)
TARGET = RNG.normal(size=(3, 3, 6, 4)).astype(np.float32)
# Strongly correlated inputs, as neighbouring pixels are.
MIXING = (np.linalg.qr(RNG.normal(size=(6, 6)))[0] * np.geomspace(1, 0.02, 6)).astype(np.float32)


def fitted(transform, name):
    """How far 200 steps of least squares leave a weight from its target."""

    def step(carry, rate):
        params, state = carry
        grads = jax.grad(lambda p: jnp.sum(jnp.square(MIXING.T @ (p[name] - TARGET))))(params)
        direction, state = transform.update(grads, state)
        return (jax.tree.map(lambda p, d: p - rate * d, params, direction), state), None

    def run(params):
        return jax.lax.scan(step, (params, transform.init(params)), jnp.linspace(0.1, 0, 200))[0][0][name]

    return float(np.abs(compilation.jit(run, quick=True)({name: 0 * TARGET}) - TARGET).mean())


def test_it_fits_a_kernel_that_adam_cannot_and_is_adam_for_other_parameters():
    adam = fitted(optax.scale_by_adam(0.9, 0.98, eps=1e-10), "kernel")
    assert fitted(scale_by_soap(0.9, 0.98), "kernel") < adam / 5
    assert fitted(scale_by_soap(0.9, 0.98), "bias") == pytest.approx(adam, rel=0.01)


def kernels(*shapes):
    return {str(index): {"kernel": RNG.normal(size=shape).astype(np.float32)} for index, shape in enumerate(shapes)}


def test_a_card_gets_one_solver_call_for_each_size_and_no_rounded_product():
    soap, params = scale_by_soap(0.9, 0.98), kernels((3, 3, 6, 4), (3, 3, 4, 6), (6, 6), (4, 4))
    with tracing_for("gpu"):
        text = jax.export.export(jax.jit(soap.update), platforms=["cuda"])(params, soap.init(params)).mlir_module()
    assert len(re.findall(r"custom_call @cu\w*syev", text)) == len({9, 6, 4})
    products = re.findall(r"stablehlo.dot_general.*", text)
    assert products and all("HIGHEST" in line for line in products)


def test_a_cpu_solves_no_stack_since_two_at_once_would_wait_for_each_other():
    soap, params = scale_by_soap(0.9, 0.98), kernels((6, 6), (4, 4))
    text = jax.jit(soap.update).lower(params, soap.init(params)).as_text()
    assert sorted(re.findall(r"custom_call @lapack_ssyev.* : \(tensor<(\w+)xf32>", text)) == ["4x4", "6x6"]


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_each_kernel_gets_its_own_eigenvectors_even_of_a_singular_covariance(scale):
    soap, grads = scale_by_soap(0.9, 0.98), jax.tree.map(lambda x: scale * x, kernels((6, 2), (6, 6), (2, 6), (6, 2)))
    grads["3"]["kernel"] *= 0
    _, state = compilation.jit(soap.update, quick=True)(grads, soap.init(grads))
    for covariance, basis in zip(*map(jax.tree.leaves, jax.device_get(state[3:])), strict=True):
        rotated = basis.T @ covariance @ basis / scale**2
        np.testing.assert_allclose(rotated, np.diag(np.diag(rotated)), atol=1e-4)
        np.testing.assert_allclose(basis.T @ basis, np.eye(len(basis)), atol=1e-5)


def test_a_matrix_that_the_solver_fails_on_keeps_its_basis_and_the_others_go_on(monkeypatch):
    soap, eigh, params = scale_by_soap(0.9, 0.98), jnp.linalg.eigh, kernels((5, 1), (5, 1))

    def step(state):
        update = compilation.jit(lambda *given: soap.update(*given), quick=True)
        with tracing_for("gpu"):
            change, state = update(kernels((5, 1), (5, 1)), state)
        assert all(np.isfinite(leaf).all() and leaf.any() for leaf in jax.tree.leaves((change, state)))
        return state

    healthy = step(soap.init(params))
    monkeypatch.setattr(jnp.linalg, "eigh", lambda stack: (None, eigh(stack)[1].at[0, 2, 1].set(jnp.nan)))
    np.testing.assert_array_equal(jax.tree.leaves(step(soap.init(params)).bases)[0], np.eye(5))
    pairs = zip(jax.tree.leaves(healthy.bases), jax.tree.leaves(step(healthy).bases), strict=True)
    assert [np.array_equal(*pair) for pair in pairs] == [True, False]
