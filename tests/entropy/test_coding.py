import hashlib

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from sic_jax import SicError
from sic_jax.entropy.coding import compress_gaussian, decompress_gaussian


def drawn(shape, low, high, dtype=np.float32):
    rng = np.random.default_rng(0)
    mean, scale = rng.normal(0, 20, shape), np.exp(rng.uniform(np.log(low), np.log(high), shape))
    return tuple(np.asarray(x, dtype) for x in (rng.normal(mean, scale), mean, scale))


@pytest.mark.parametrize("scales", [(0.11, 256), (0.18, 0.18), (0.21, 0.21), (1, 1), (7.9, 8.1), (1e3, 1e7)])
def test_the_size_is_within_half_a_percent_of_the_ideal(scales):
    values, mean, scale = drawn(1_000_000 if scales[1] < 0.2 else 100_000, *scales)
    data, distance = compress_gaussian(values, mean, scale), np.abs(np.round(values - mean)).astype(float)
    ideal = -np.log2(stats.norm.cdf((0.5 - distance) / scale) - stats.norm.cdf((-0.5 - distance) / scale)).sum()
    assert 8 * len(data) == pytest.approx(ideal, rel=0.005)
    np.testing.assert_array_equal(decompress_gaussian(data, mean, scale), np.round(values - mean) + mean)


def test_values_that_are_all_but_certain_cost_only_the_range_coders_overhead():
    zeros = np.zeros(400_000)
    assert len(compress_gaussian(zeros, zeros, zeros + 0.01)) <= 8 + len(zeros) / 10_000 / 8 * 2


@pytest.mark.parametrize("shape", [(), (0,), (3, 0), (1,), (2, 3, 1, 5, 4)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_any_shape_comes_back(shape, dtype):
    values, mean, scale = (x.T for x in drawn(shape, 0.5, 50, dtype))
    found = decompress_gaussian(compress_gaussian(values, mean, scale), mean, scale)
    np.testing.assert_array_equal(found, np.round(values - mean) + mean, strict=True)


def test_outliers_useless_scales_and_jax_arrays_come_back():
    values = np.array([2.0**30, -(2.0**30), 40, -7, 3, -(2.0**30), 2.0**30])
    mean, scale = jnp.zeros(7, jnp.bfloat16), jnp.array([0.2, 0.2, 0, -1, 1e30, 1e30, 1e30])
    np.testing.assert_array_equal(decompress_gaussian(compress_gaussian(values, mean, scale), mean, scale), values)


def test_every_machine_writes_the_same_bytes():
    scale = np.arange(1, 20_001) / 512
    data = compress_gaussian((np.arange(20_000) % 7 - 3) * scale, 0 * scale, scale)
    assert hashlib.sha256(data).hexdigest()[:16] == "2a9f225c70b36d87"


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (([np.nan], [0], [1]), "values are not all finite"),
        (([0], [0], [np.inf]), "scales are not all finite"),
        (([1e12], [0], [1]), "within 2"),
        (([0, 0], [0], [1]), "shape"),
        (([0], [0], [1, 1]), "shape"),
    ],
)
def test_what_cannot_be_coded_is_refused(arrays, cause):
    with pytest.raises(SicError, match=cause):
        compress_gaussian(*arrays)


def test_data_of_another_length_is_refused():
    values, mean, scale = drawn(1000, 1, 9)
    data = compress_gaussian(values, mean, scale)
    for wrong in (b"", data[:-1], data + data):
        with pytest.raises(SicError, match="damaged"):
            decompress_gaussian(wrong, mean, scale)
