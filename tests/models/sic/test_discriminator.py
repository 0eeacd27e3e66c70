import jax
import numpy as np
import pytest

from sic_jax.layers.spectral import STATISTICS, SpectralConv
from sic_jax.models.sic.discriminator import Discriminator, FeatureDiscriminator, with_details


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


@pytest.mark.slow
def test_a_logit_on_features_reads_one_map_of_one_picture_and_the_latents_of_that_crop():
    network, rng = FeatureDiscriminator(3, (4, 4, 4, 4), 2), np.random.default_rng(0)
    maps = [rng.random((2, 3, side, side, 5), np.float32) for side in (14, 7, 4, 2)]
    latents, levels = rng.random((2, 2, 2, 5), np.float32), np.array([1, 3])
    variables = jax.jit(network.init)(jax.random.key(0), maps, latents, levels)
    assert jax.eval_shape(network.apply, variables, maps, latents, levels).shape == (2, 3, 2, 2, 4)
    slopes, by_latent = jax.jit(
        jax.grad(lambda *inputs: network.apply(variables, *inputs, levels)[0, 1, ..., 2].sum(), (0, 1))
    )(maps, latents)
    assert np.argwhere([np.any(each, axis=(2, 3, 4)) for each in slopes]).tolist() == [[2, 0, 1]]
    assert np.any(by_latent, axis=(1, 2, 3)).tolist() == [True, False]


def test_one_grey_level_of_grain_is_plain_in_the_details_and_a_smooth_picture_has_none():
    base, unit = np.full((1, 16, 16, 3), 0.4, np.float32), np.full((1, 1, 1, 1), 0.02, np.float32)
    grain = np.random.default_rng(0).normal(0, 1 / 255, base.shape).astype(np.float32)
    pictures = np.stack([base, base + grain], axis=1)
    seen = np.asarray(with_details(pictures, base, unit))
    np.testing.assert_array_equal(seen[..., :3], pictures)
    np.testing.assert_allclose(seen[:, 0, ..., 3:], 0, atol=1e-3)
    assert (seen[0, 1, ..., 3:].std(axis=(0, 1)) > 0.5).all()
