import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from sic_jax import compilation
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
