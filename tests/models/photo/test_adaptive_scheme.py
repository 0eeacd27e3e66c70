import dataclasses
import functools

import jax
import numpy as np
import pytest

from sic_jax import Codec, SicError, SicWarning, metrics
from sic_jax.cli import arguments
from sic_jax.codec import model_file, quality_limit
from sic_jax.coding.bitstream import container
from sic_jax.coding.runtime import tiling
from sic_jax.models.photo import activity, bands, passes
from sic_jax.models.photo.coefficients import split_means
from sic_jax.models.photo.network import AdaptiveNetworks
from sic_jax.models.photo.parts import Parts
from sic_jax.pictures import images
from tests import networks
from tests.networks import ADAPTIVE as ARCH
from tests.second_decoder import SecondDecoder


@pytest.fixture(scope="module")
def codec():
    return Codec(AdaptiveNetworks(ARCH).export(networks.random_params(ARCH)))


@pytest.fixture(scope="module")
def picture(photo):
    return photo[:, 100:260]


def test_each_level_knows_the_leading_bits_of_every_coefficient(codec, picture):
    data, truth = codec.compress(picture), codec.scheme.integers(picture)
    for level in range(1, codec.levels + 1):
        latents = codec.decode(data, level).latents
        shifts = latents.shifts
        np.testing.assert_array_equal(latents.y, np.sign(truth) * (np.abs(truth) >> shifts << shifts))
        np.testing.assert_array_equal(codec.render(codec.decode(data), level), codec.decompress(data, level))
    assert (shifts.std(axis=(0, 1)) > 0).mean() > 0.25  # The steps differ from place to place.
    assert metrics.psnr(codec.decompress(data), picture) > 35


def test_a_cut_level_says_only_what_is_true_and_more_with_each_few_bytes(codec, picture):
    data, truth = codec.compress(picture), codec.scheme.integers(picture)
    sizes, unknown = container.parse(data).sizes, []
    for size in range(sizes[0] + 24, sizes[2], (sizes[2] - sizes[0]) // 60):
        cut = container.truncate(data, max_bytes=size)
        assert size - 8 <= len(cut) <= size
        latents = codec.decode(cut).latents
        shifts = latents.shifts
        np.testing.assert_array_equal(latents.y, np.sign(truth) * (np.abs(truth) >> shifts << shifts))
        unknown.append(shifts.sum())
    assert (np.diff(unknown) <= 0).all()
    assert (np.diff(unknown) < 0).mean() > 0.9
    with pytest.warns(SicWarning, match="bytes of the next"):
        more = codec.decompress(data[: sizes[2] - 1])
    assert metrics.psnr(more, picture) > metrics.psnr(codec.decompress(data, 2), picture) + 1


def test_the_second_decoder_agrees_on_whole_and_cut_files(codec, picture, tmp_path):
    """The picture has two batches in a half. The model expects too little, so that some blocks surprise it."""
    params, pixels = jax.tree.map(np.copy, codec.model.params), picture[:140, :20]
    params["context"]["flags_output"]["bias"] -= 4
    codec = Codec(AdaptiveNetworks(ARCH).export(params))
    (path := tmp_path / "model.safetensors").write_bytes(model_file.to_bytes(codec.model))
    data, second = codec.compress(pixels), SecondDecoder(path)
    first, _, third, _ = container.parse(data).sizes
    for size in (*range(first + 12, third, (third - first) // 12), len(data)):
        latents = codec.decode(cut := container.truncate(data, max_bytes=size)).latents
        np.testing.assert_array_equal(second.latents(cut, 0), latents.stored())
        np.testing.assert_array_equal(second.shifts, latents.shifts)
    truth = codec.scheme.integers(pixels)
    np.testing.assert_array_equal(latents.y, np.sign(truth) * (np.abs(truth) >> latents.shifts << latents.shifts))


@pytest.mark.slow
def test_realism_blends_in_a_texture_that_follows_the_seed(codec, picture):
    data = codec.compress(picture // 2 + 64, 2)
    faithful, half, full = (codec.decompress(data, realism=realism).astype(int) for realism in (0, 0.5, 1))
    np.testing.assert_array_equal(codec.decompress(data, seed=5, realism=0), faithful)
    np.testing.assert_array_equal(codec.decompress(data, realism=1), full)
    assert np.abs(full - codec.decompress(data, seed=5, realism=1)).mean() > 1
    np.testing.assert_allclose(half, (faithful + full) / 2, atol=1)
    usual = Codec(dataclasses.replace(codec.model, arch=dataclasses.replace(ARCH, usual_realism=0.5)))
    np.testing.assert_array_equal(usual.decompress(data), half)


@pytest.mark.slow
def test_a_quality_is_reached_inside_a_level(codec, picture):
    data = codec.compress(picture)
    low, high = (metrics.ssimulacra2(picture, codec.decompress(data, level)) for level in (2, 3))
    cut = quality_limit.fit(codec, data, picture, quality := (low + high) / 2)
    assert quality <= metrics.ssimulacra2(picture, codec.decompress(cut)) < quality + (high - low) / 8


@pytest.mark.slow
def test_the_integer_networks_follow_the_float_ones(codec, picture):
    data = codec.compress(picture)
    file = container.parse(data)
    real = 8 * (len(file.base) + np.cumsum([len(chunk) for chunk in file.levels]))
    np.testing.assert_allclose(codec.scheme.estimate_bits(codec.decode(data).latents), real, rtol=0.03)


@pytest.mark.slow
def test_the_transform_is_inverted_though_it_is_not_linear(codec, picture):
    parts, pixels = Parts(ARCH, codec.model.params), picture[None, :48, :32] / np.float32(255)
    analyse = jax.jit(parts.analyse)
    np.testing.assert_allclose(jax.jit(parts.draw)(analyse(pixels)), pixels, atol=2e-5)
    assert np.abs(2 * analyse(pixels / 2 + 0.25) - analyse(pixels)).max() > 0.05


def test_tiles_and_column_cuts_change_nothing(codec, photo, monkeypatch):
    wide = np.tile(photo[:32], (1, 2, 1))
    data, integers = codec.compress(wide), codec.scheme.integers(wide)
    whole = codec.decompress(data, realism=1)
    monkeypatch.setattr(tiling, "LARGEST_TILE", 12)
    monkeypatch.setattr(passes, "_COLUMNS", 10)
    assert (codec.scheme.integers(wide) != integers).mean() < 1e-4
    assert np.abs(codec.decompress(data, realism=1) - whole.astype(int)).max() <= 1


@pytest.mark.parametrize("shape", [(1, 1), (17, 3), (40, 49)])
@pytest.mark.parametrize("values", [(0,), (255,), (128,), (0, 255)])
def test_small_flat_and_extreme_pictures_survive(codec, shape, values):
    pixels = np.random.default_rng(0).choice(np.uint8(values), (*shape, 3))
    assert np.abs(codec.decompress(codec.compress(pixels)) - pixels.astype(int)).mean() < 6


def test_the_command_writes_the_usual_levels_unless_a_limit_allows_more(codec, picture, sic, tmp_path, monkeypatch):
    monkeypatch.setattr(arguments, "load_codec", lambda *given: codec)
    images.write(source := tmp_path / "in.png", picture)
    for flags, level in (((), 3), (("--level", 4), 4), (("--bytes", 10**6), 4), (("--bpp", 24), 4)):
        assert sic("compress", source, tmp_path / "out.sic", "--force", *flags)[0] == 0
        assert (tmp_path / "out.sic").read_bytes() == codec.compress(picture, level)
    assert codec.compress(picture) == codec.compress(picture, 4)


def test_chunks_that_no_encoder_wrote_are_refused(codec, picture):
    file = container.parse(codec.compress(picture, 2))
    first, second = file.levels
    bases = [{"base": base} for base in (b"", file.base[:-1], file.base + b"x")]
    for change in (*bases, {"levels": (first, second + bytes(range(64)))}, {"levels": (first, second[:-1])}):
        with pytest.raises(SicError, match="damaged"):
            codec.decode(dataclasses.replace(file, **change).to_bytes())


@pytest.mark.parametrize("shape", [(2, 2), (6, 14), (16, 16), (38, 50)])
def test_the_means_wavelet_is_inverted_and_leaves_a_flat_plane_only_its_lowest_band(codec, shape):
    x = 300 * np.random.default_rng(0).standard_normal((*shape, 4))
    split = functools.partial(split_means, ARCH, codec.scheme.run)
    split(y := x.copy())
    split(doubled := 2 * x)
    assert np.abs(doubled - 2 * y).max() > 0.01 or shape == (2, 2)  # The predictor is not linear.
    split(y, inverse=True)
    np.testing.assert_allclose(y, x, atol=1e-3)
    split(flat := np.ones((*shape, 3)))
    np.testing.assert_allclose(flat[..., 0], 16 * bands.places(*shape)[..., -1], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("inverse", [False, True])
def test_training_and_coding_have_one_wavelet(codec, inverse):
    x = 300 * np.random.default_rng(0).standard_normal((12, 22, 5), np.float32)
    # A copy: JAX may share its argument's memory, and still be reading it when the next line overwrites x.
    found = jax.jit(Parts(ARCH, codec.model.params).split_means, static_argnums=1)(x[None].copy(), inverse)[0]
    split_means(ARCH, codec.scheme.run, x, inverse)
    np.testing.assert_allclose(found, x, atol=3e-3)


def test_level_1_tells_grain_from_a_smooth_surface_and_only_grain_gets_noise(codec):
    pixels = np.full((64, 384, 3), 128, np.uint8)
    pixels[:, 256:] += np.random.default_rng(0).integers(0, 12, (64, 128, 1), np.uint8)
    data = codec.compress(pixels, 1)
    found = codec.decode(data).latents.activity_map
    assert (found[:, :7] == 0).all()
    assert (found[:, 8:] >= 2).all()
    first, second = (codec.decompress(data, seed=seed, realism=1).astype(int) for seed in (1, 2))
    np.testing.assert_array_equal(first[:, :160], second[:, :160])
    assert np.abs(first - second)[:, 256:].mean() > 0.5


def test_the_decoders_read_the_grain_without_steps_between_cells():
    smooth = activity.interpolated(np.uint8([[0, 4, 8], [8, 12, 16]])[..., None], 6, 12)[..., 0]
    across = [0, 0, 0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8, 8]
    np.testing.assert_array_equal(smooth, np.add.outer([0, 0, 1, 3, 5, 7], across))
