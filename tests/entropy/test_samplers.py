import jax
import numpy as np
import pytest

from sic_jax.entropy import GaussianSampler, Known, Noise, UniformSampler

NOISE = Noise.draw(jax.random.key(0), (50_000,))


@pytest.mark.parametrize(
    ("sampler", "variance"), [(UniformSampler(), 1.42), (GaussianSampler(), 9.08), (UniformSampler(0.0), 0)]
)
def test_detail_samplers(sampler, variance):
    mean = np.full(50_000, 5.25, np.float32)
    details, pull_back = jax.vjp(lambda mean: sampler.apply({}, Known(None, mean, 0 * mean + 3, None, 1), NOISE), mean)
    assert (details == np.round(details)).all()
    assert details.mean() == pytest.approx(5.25 if variance else 5, abs=0.05)
    assert details.var() == pytest.approx(variance, rel=0.1)
    assert (pull_back(np.ones_like(mean))[0] == 1).all()


def test_normal_noise_has_a_normal_shape():
    values = np.asarray(NOISE.normal())
    assert [np.mean(values**power) for power in (1, 2, 4)] == pytest.approx([0, 1, 3], abs=0.1)
