import dataclasses

import numpy as np
import pytest

from sic_jax import Codec, SicError
from sic_jax.codec import families, model_file
from sic_jax.coding.bitstream import container
from sic_jax.coding.exact.details import uniform_noise
from sic_jax.coding.runtime import sessions
from sic_jax.models.photo_1 import flag_tables
from tests import golden
from tests.networks import BITPLANE, random_params
from tests.second_decoder import SecondDecoder, splitmix


def coded(rows, columns, largest, monkeypatch):
    """A file of random coefficients, most of them zero, and those coefficients."""
    codec, rng, shape = golden.codec("bitplane"), np.random.default_rng(0), (2 * rows, 2 * columns, BITPLANE.channels)
    limit = np.minimum(BITPLANE.schedule.steps[0] * 2**16 - 1, largest)
    top = (rng.choice([-1, 0, 0, 1], shape) * limit ** rng.random(shape) ** 3).astype(np.int32)
    top[0, 0], top[0, 1] = limit, -limit
    activity = rng.integers(0, 20, (rows, columns, 1), np.int32)
    monkeypatch.setattr(codec.scheme, "integers", lambda rgb: (top, activity))
    return codec.compress(np.zeros((16 * rows, 16 * columns), np.uint8)), top


@pytest.mark.parametrize("size", [(1, 1), (35, 2)])
@pytest.mark.parametrize("largest", [3, 2**30])
def test_each_level_holds_the_leading_bits_of_every_coefficient(size, largest, monkeypatch):
    (data, top), codec = coded(*size, largest, monkeypatch), golden.codec("bitplane")
    whole = codec.decode_latents(data)
    for level in range(1, codec.levels + 1):
        np.testing.assert_array_equal(
            codec.decode(data, level).latents.y_hat,
            np.trunc(top / BITPLANE.schedule.steps[level - 1]) * BITPLANE.schedule.known[level - 1],
        )
        part = codec.decode_latents(container.truncate(data, level))
        np.testing.assert_array_equal(part, whole[..., : part.shape[-1]])
    np.testing.assert_array_equal(codec.decode(data).latents.y_hat, top)


def test_a_second_decoder_agrees_across_batches_and_at_the_limits(monkeypatch):
    data, _ = coded(18, 1, 2**30, monkeypatch)
    second = SecondDecoder(golden.FOLDER / "bitplane.safetensors")
    np.testing.assert_array_equal(second.latents(data, 0), golden.codec("bitplane").decode_latents(data))


def test_the_noise_is_the_formats():
    seed, row, column, channel = 2**63 + 5, 70, 3, 13
    word = splitmix(splitmix(splitmix(splitmix(seed) ^ row) ^ column) ^ channel // 8)
    expected = ((word >> 8 * (channel % 8)) % 256 - 127.5) / 128
    assert uniform_noise(seed, np.array([row]), np.array([column]), 20)[0, 0, channel] == expected


def test_a_model_without_refinement_sends_each_channel_once(photo):
    arch, params = dataclasses.replace(BITPLANE, num_levels=3, refine=False), random_params(BITPLANE)
    params = params | {
        part: {name: value[:3] if "_bias" in name else value for name, value in params[part].items()}
        for part in ("g_s", "flags")
    }
    codec = Codec(model_file.from_bytes(model_file.to_bytes(families.networks(arch).export(params)), "model"))
    assert codec.decode_latents(codec.compress(photo[:32, :48])).shape == (2, 3, 1 + 4 * arch.channels)
    with pytest.raises(SicError, match="a level would be empty"):
        dataclasses.replace(arch, num_levels=4)


def test_files_are_as_long_as_the_float_model_estimates(photo, quick_compilation):
    codec = Codec.load("bundled:photo-1")
    data = codec.compress(photo)
    payloads = np.cumsum([8 * len(chunk) for chunk in container.parse(data).levels])
    np.testing.assert_allclose(payloads, codec.scheme.estimate_bits(codec.decode(data).latents), rtol=0.01)


def test_idempotence_does_not_count_the_zeros(photo):
    codec = Codec.load("bundled:photo-1")
    latents = codec.decode(codec.compress(photo, 5)).latents
    assert np.mean(latents.y_hat == 0) > 0.9
    assert codec.scheme.idempotence(photo, latents, 5) == 1
    assert codec.scheme.idempotence(np.full_like(photo, 128), latents, 5) < 0.01


@pytest.mark.parametrize("threads", [1, 3])
def test_wide_pictures_are_predicted_in_parts_with_the_same_result(threads, monkeypatch):
    (data, top), codec = coded(35, 9, 200, monkeypatch), golden.codec("bitplane")
    monkeypatch.setattr(flag_tables, "_AREA", 40)
    monkeypatch.setattr(sessions, "threads", lambda: threads)
    assert coded(35, 9, 200, monkeypatch)[0] == data
    np.testing.assert_array_equal(codec.decode(data).latents.y_hat, top)
