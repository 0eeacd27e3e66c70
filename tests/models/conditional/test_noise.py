"""What the generative decoders make of their noise."""

import dataclasses

import numpy as np
import pytest

from sic_jax import Codec, SicError
from sic_jax.codec import families
from sic_jax.coding.runtime import tiling
from tests.networks import LABEL, SEGMENTATION, random_params

TEXTURED = dataclasses.replace(SEGMENTATION, pixel_noise=True)


def codec_of(arch):
    return Codec(families.networks(arch).export(random_params(arch)))


@pytest.fixture(scope="module")
def textured():
    return codec_of(TEXTURED)


@pytest.mark.parametrize("bits", [0, 3])
def test_binary_noise_of_k_values_gives_two_to_the_k_pictures(bits):
    codec = codec_of(dataclasses.replace(LABEL, binary_noise=True, noise=bits))
    decoded = codec.decode(codec.compress(np.eye(32, dtype=np.uint8) * 255, label=1))
    assert len({codec.render(decoded, seed=seed).tobytes() for seed in range(100)}) == 2**bits
    with pytest.raises(SicError, match="at most 64"):
        dataclasses.replace(LABEL, binary_noise=True, noise=65)


def test_pixel_noise_gives_a_flat_region_texture_and_no_grid(textured):
    size, rng = 28, np.random.default_rng(0)
    flat = np.ones((size, size, 4)), np.eye(5)[np.zeros((2 * size,) * 2, int)], np.full((16 * size, 16 * size, 3), 0.5)

    def middle(noise):
        return textured.scheme.run("generate", *map(np.float32, (*flat, noise)))[128:-128, 128:-128]

    noise = rng.uniform(-1, 1, (16 * size, 16 * size, 2))
    assert np.ptp(middle(0 * noise), axis=(0, 1)).max() < 1e-5
    grain = middle(noise)
    assert grain.std(axis=(0, 1)).min() > 1e-3
    # No place in a 4×4 cell differs from the others in its mean.
    assert (grain.reshape(48, 4, 48, 4, 3).mean(axis=(0, 2)).std(axis=(0, 1)) < 0.05 * grain.std(axis=(0, 1))).all()


def test_pixel_noise_follows_the_seed_and_not_the_tiles(textured, photo, monkeypatch):
    pixels = np.tile(photo, (3, 1, 1))[:700, :40]
    decoded = textured.decode(textured.compress(pixels, segmentation=pixels[..., 0] // 64))
    whole = textured.render(decoded, seed=1).astype(int)
    assert (textured.render(decoded, seed=2) != whole).mean() > 0.2
    monkeypatch.setattr(tiling, "LARGEST_TILE", 9)
    assert len(decoded.latents.y) > 9 + 2 * TEXTURED.footprint.reach
    assert np.abs(textured.render(decoded, seed=1) - whole).max() <= 1
