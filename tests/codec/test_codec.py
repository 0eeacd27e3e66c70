import dataclasses

import jax
import numpy as np
import pytest
from PIL import Image

from sic_jax import Codec, SicError, SicWarning, metrics
from sic_jax.codec import families
from sic_jax.codec.model_file import from_bytes
from sic_jax.coding.bitstream import container
from sic_jax.pictures import images
from tests.networks import PLAIN, random_params


@pytest.fixture(scope="module")
def data(codec, photo):
    return codec.compress(photo)


def test_each_level_is_a_prefix_that_holds_the_encoders_latents(codec, photo, data):
    y, quality = codec.scheme.integers(photo), []
    for level in range(1, codec.levels + 1):
        prefix = codec.compress(photo, level)
        assert data.startswith(prefix)
        np.testing.assert_array_equal(codec.decode_latents(prefix), y[..., : codec.model.arch.bounds[level]])
        np.testing.assert_array_equal(codec.decompress(prefix), codec.decompress(data, level))
        quality.append(float(metrics.psnr(photo, codec.decompress(prefix))))
    assert prefix == data
    assert (np.diff(quality) > 0).all()
    assert quality[-1] > 26


def test_payload_is_within_one_percent_of_the_float_estimate(codec, data):
    parsed, estimates = container.parse(data), codec.scheme.estimate_bits(codec.decode(data).latents)
    payloads = 8 * (len(parsed.base) + np.cumsum([len(chunk) for chunk in parsed.levels]))
    flush = 64 * np.arange(2, codec.levels + 2)
    assert (0.99 * estimates <= payloads).all()
    assert (payloads <= 1.01 * estimates + flush).all()


@pytest.mark.slow
def test_untrained_paper_layout_round_trips(photo):
    codec, pixels = Codec(families.networks(PLAIN).export(random_params(PLAIN))), photo[:70, :90]
    data = codec.compress(pixels)
    np.testing.assert_array_equal(codec.decode_latents(data), codec.scheme.integers(pixels))
    assert codec.decompress(data, level=1).shape == pixels.shape


@pytest.mark.parametrize("shape", [(1, 1, 3), (63, 65, 3), (1, 700, 3), (16, 16), (9, 5, 2), (3, 11, 4)])
def test_any_size_and_mode_comes_back_and_alpha_is_lossless(codec, shape):
    pixels = np.full(shape, 120, np.uint8)
    alpha = images.split_alpha(pixels)[1]
    if alpha is not None:
        alpha[:] = np.random.default_rng(0).integers(0, 256, alpha.shape)
    decoded = codec.decompress(codec.compress(pixels))
    assert (decoded.shape, decoded.dtype) == (shape, np.uint8)
    assert np.abs(decoded.astype(int) - pixels).mean() < 10
    np.testing.assert_array_equal(images.split_alpha(decoded)[1], alpha)


def test_arrays_pillow_images_and_paths_give_the_same_file(codec, photo, data, tmp_path):
    images.write(tmp_path / "photo.png", photo)
    assert codec.compress(Image.fromarray(photo)) == codec.compress(tmp_path / "photo.png") == data


def test_the_seed_picks_only_the_levels_that_are_not_sent(codec, data):
    assert (codec.decompress(data, 1, seed=3) == codec.decompress(data, 1, seed=3)).all()
    assert (codec.decompress(data, 1, seed=3) != codec.decompress(data, 1, seed=4)).any()
    assert (codec.decompress(data, seed=3) == codec.decompress(data, seed=4)).all()
    with pytest.raises(SicError, match="seed"):
        codec.decompress(data, seed=-1)


def test_a_cut_file_decodes_its_whole_levels_and_says_so(codec, data):
    with pytest.warns(SicWarning, match="3 of 4 levels"):
        assert (codec.decompress(data[:-1]) == codec.decompress(data, 3)).all()


def test_the_fingerprint_covers_the_entropy_model_and_not_the_synthesis(codec, data):
    def changed(part):
        params = codec.model.params
        return Codec(
            families.networks(codec.model.arch).export(params | {part: jax.tree.map(lambda x: x * 1.01, params[part])})
        )

    assert (changed("g_s").decode_latents(data) == codec.decode_latents(data)).all()
    with pytest.raises(SicError, match="another model"):
        changed("context").decompress(data)


def test_an_enormous_header_is_refused(codec, data):
    parsed = container.parse(data)
    huge = dataclasses.replace(parsed, header=dataclasses.replace(parsed.header, width=2**31, height=2**31))
    with pytest.raises(SicError, match="limit"):
        codec.decompress(huge.to_bytes())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not a sic_jax model"),
        (lambda data: data[:-9], "damaged"),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], "damaged"),
        (lambda data: data.replace(b'window\\": 2', b'window\\": 3'), "damaged"),
        (lambda data: data.replace(b'version\\": 1', b'version\\": 2'), "newer"),
    ],
)
def test_unusable_model_files_are_named(model_file, damage, message):
    with pytest.raises(SicError, match=message):
        from_bytes(damage(model_file.read_bytes()), "file")
