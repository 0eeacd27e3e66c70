import numpy as np

from sic_jax.layers.resampling import UpConv


def test_up_conv_is_a_transposed_convolution():
    rng = np.random.default_rng(0)
    x, kernel, bias = rng.normal(size=(3, 4, 2)), rng.normal(size=(5, 5, 2, 3)), rng.normal(size=3)
    stamped = np.zeros((6 + 4, 8 + 4, 3))
    for row, column in np.ndindex(3, 4):
        stamped[2 * row : 2 * row + 5, 2 * column : 2 * column + 5] += x[row, column] @ kernel
    found = UpConv(3).apply({"params": {"kernel": kernel, "bias": bias}}, x[None].astype(np.float32))
    np.testing.assert_allclose(found[0], stamped[2:-2, 2:-2] + bias, atol=1e-5)
