import jax
import numpy as np
import pytest

from sic_jax.layers.spectral import STATISTICS, SpectralConv
from sic_jax.models.sic.discriminator import Discriminator


def test_spectral_norm_divides_by_the_largest_singular_value():
    layer, x = SpectralConv(3, 4, 2), np.random.default_rng(0).normal(size=(1, 4, 4, 2)).astype(np.float32)
    variables, apply = (
        jax.jit(layer.init)(jax.random.key(0), x),
        jax.jit(lambda v: layer.apply(v, x, mutable=STATISTICS)),
    )
    for _ in range(200):
        out, updated = apply(variables)
        variables |= updated
    kernel = np.array(variables["params"]["kernel"])
    plain = np.tensordot(x[0, :3, :3], kernel[1:, 1:], 3)
    np.testing.assert_allclose(out[0, 0, 0], plain / np.linalg.norm(kernel.reshape(-1, 3), 2), rtol=1e-4)


@pytest.mark.slow
def test_each_level_trains_its_own_condition_branch():
    network, rng = Discriminator(3, (4, 4, 4, 4), 2), np.random.default_rng(0)
    inputs = rng.random((3, 2, 32, 32, 3), np.float32), rng.random((3, 2, 2, 5), np.float32), 2
    variables = jax.jit(network.init)(jax.random.key(0), *inputs)
    assert jax.eval_shape(network.apply, variables, *inputs).shape == (3, 2, 2, 2)
    gradient = jax.jit(jax.grad(lambda v: network.apply(v, *inputs).sum()))(variables)
    assert [bool(np.any(g)) for g in gradient["params"]["condition_kernel"]] == [False, True, False]
