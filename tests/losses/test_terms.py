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


def test_likeness_rewards_only_samples_that_differ_and_passes_over_the_top_level():
    original, one, other = np.float32(
        0.5 + 0.1 * np.random.default_rng(0).standard_normal((3, 96, 96, 1)).repeat(3, -1)
    )
    decoded = np.stack([one, one, other, one, other, other])
    found = compilation.jit(losses.alexnet_terms, quick=True, static_argnames="synonyms")(
        np.stack([original] * 2), decoded, synonyms=2
    )
    alike, unlike = np.reshape(found["likeness"], (2, 3))
    np.testing.assert_allclose([*alike, unlike[2]], 0, atol=1e-5)
    # All three are draws of one texture, so each distance is about the same, and so is their geometric mean.
    np.testing.assert_allclose(unlike[:2], -found["lpips"][3:5], rtol=0.25)


def test_the_grid_term_charges_for_a_pattern_but_hardly_for_noise_or_a_tint():
    noise = np.random.default_rng(0).standard_normal((128, 128, 3))
    errors = np.float32([np.tile(noise[:16, :16], (8, 8, 1)), noise, 0 * noise + [1, -1, 1]])
    np.testing.assert_allclose(losses.grid(0 * errors, errors), [1, 1 / 64, 0], rtol=0.15, atol=1e-6)
