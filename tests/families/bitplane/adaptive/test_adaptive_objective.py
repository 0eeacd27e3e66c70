import jax
import numpy as np
import pytest

from sic_jax.families.bitplane.adaptive import bands, transform
from sic_jax.families.bitplane.adaptive.architecture import AdaptiveArchitecture
from sic_jax.families.bitplane.adaptive.objective import passes_done, teach_policy


@pytest.mark.parametrize("weight", [0.25, 1, 16])
def test_the_policy_halves_a_step_where_errors_count_four_times(weight):
    """The next bit of a value that is uniform in its bin gains a quarter of the weighted, squared step."""
    errors = np.linspace(-1, 1, 2000, dtype=np.float32)
    change, bits = np.sign(errors) / 2, np.ones_like(errors)

    def loss(offset):
        values = teach_policy(0 * errors, offset + 0 * errors, change, bits)
        return weight * ((values - errors) ** 2).sum()

    best, slope = -np.log2(weight) / 2, jax.grad(loss)
    assert slope(best - 0.01) < 0 < slope(best + 0.01)


def test_any_short_run_takes_every_pass():
    arch = AdaptiveArchitecture()
    for first in (0, 123_456_789):
        counts = np.bincount(passes_done(arch, np.arange(first, first + 100)))
        assert (len(counts), counts.min() >= 2, counts.max() <= 9) == (arch.passes + 1, True, True)


@pytest.mark.parametrize("inverse", [False, True])
def test_training_and_coding_have_one_wavelet(inverse):
    x = np.random.default_rng(0).standard_normal((12, 22, 5), np.float32)
    # A copy: JAX may share its argument's memory, and still be reading it when the next line overwrites x.
    found = jax.jit(transform.transform_means, static_argnums=1)(x[None].copy(), inverse)[0]
    bands.transform_means(x, inverse)
    np.testing.assert_allclose(found, x, atol=1e-5)
