import numpy as np

from sic_jax import compilation, losses


def test_texture_prefers_another_sample_to_a_blur_where_the_mse_does_not():
    first, second = 0.5 + 0.1 * np.random.default_rng(0).standard_normal((2, 1, 96, 96, 1)).repeat(3, -1)
    decoded = np.float32([first[0], second[0], 0.5 + 0 * first[0]])
    found = compilation.jit(losses.alexnet_terms, quick=True)(np.float32(first), decoded)
    same, sample, blur = found["texture"]
    assert same < 1e-6 < sample < blur / 4
    assert found["lpips"][0] < 1e-6 < found["lpips"][1]
    assert losses.mse(first, decoded[1:2]) > losses.mse(first, decoded[2:])
