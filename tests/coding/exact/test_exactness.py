import dataclasses
import functools

import jax
import numpy as np
import pytest

from sic_jax import Codec, SicError
from sic_jax.codec import families, model_file
from sic_jax.coding.bitstream import container, tables
from sic_jax.coding.exact import details, fixed_point
from sic_jax.coding.exact.entropy_model import ExactModel
from sic_jax.coding.exact.latent_coding import LatentCoder
from sic_jax.coding.exact.orders import Walk
from sic_jax.coding.runtime import products
from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.models.sic.network import Sic
from tests.networks import LINEAR, PLAIN, REFINING, random_params
from tests.second_decoder import SecondDecoder

CHECKERBOARD, CHANNELS = (dataclasses.replace(LINEAR, context=order) for order in ("checkerboard", "channels"))


@functools.cache
def untrained(arch):
    return families.networks(arch).export(random_params(arch))


def coded(model, size, largest):
    """Random latents, from zero to `largest`, with their chunks."""
    rng, exact = np.random.default_rng(0), ExactModel(model.arch.entropy, model.exact)
    shapes = (*size, model.arch.channels), (-(-size[0] // 4), -(-size[1] // 4), model.arch.hyper_channels)
    y, z = (np.rint(rng.uniform(-1, 1, s) * largest ** rng.random(s) ** 2).astype(np.int32) for s in shapes)
    y.flat[:2] = z.flat[:2] = largest, -largest
    coder, hyper = LatentCoder(exact), exact.hyper(z, *size)
    return coder, y, z, hyper, coder.encode_z(z), tuple(coder.encode_y(y, hyper))


@pytest.mark.parametrize(
    "arch",
    [PLAIN, LINEAR, CHECKERBOARD, CHANNELS, REFINING],
    ids=["plain", "linear", "checkerboard", "channels", "lean"],
)
@pytest.mark.parametrize("size", [(1, 1), (1, 9), (9, 1), (5, 2), (7, 13)])
@pytest.mark.parametrize("largest", [3, 1000, 2**30])
def test_decoded_latents_equal_the_encoders_at_every_level(arch, size, largest):
    coder, y, z, hyper, base, chunks = coded(untrained(arch), size, largest)
    assert (coder.decode_z(base, *size) == z).all()
    for level in range(1, arch.levels + 1):
        np.testing.assert_array_equal(coder.decode_y(chunks[:level], hyper)[0], y[..., : arch.bounds[level]])


@pytest.mark.parametrize(
    ("arch", "sampler", "largest"),
    [
        (PLAIN, "uniform", 2**30),
        (LINEAR, "gaussian", 200),
        (LINEAR, "mean", 2**30),
        (CHECKERBOARD, "uniform", 9),
        (CHANNELS, "gaussian", 9),
        (REFINING, "uniform", 200),
    ],
)
def test_a_second_decoder_written_from_the_docs_agrees(arch, sampler, largest, tmp_path):
    model = dataclasses.replace(untrained(arch), arch=dataclasses.replace(arch, sampler=sampler))
    (tmp_path / "model").write_bytes(model_file.to_bytes(model))
    _, y, _, _, base, chunks = coded(model, (5, 9), largest)
    data = container.Container(
        container.Header(130, 70, 3, arch.levels, model.fingerprint), base, chunks[:2]
    ).to_bytes()
    sent, seed = arch.bounds[2], 2**63 + 5
    theirs, codec = SecondDecoder(tmp_path / "model").latents(data, seed), Codec(model)
    np.testing.assert_array_equal(theirs[..., :sent], y[..., :sent])
    member = codec.scheme.member(codec.decode(data).latents, 2, seed)
    # The format fixes a detail exactly while its mean is within ±2¹⁰. Past that, float32 rounds it.
    np.testing.assert_allclose(member, theirs, rtol=1e-4 * (largest > 1000))


@pytest.mark.parametrize("arch", [PLAIN, REFINING], ids=["plain", "lean"])
def test_the_bits_by_place_add_up_to_the_chunks(arch):
    coder, y, z, hyper, base, chunks = coded(untrained(arch), (7, 13), 1000)
    bits, sizes = coder.bits(y, z, hyper), [8 * len(chunk) for chunk in (base, *chunks)]
    assert bits.shape == (7, 13)
    assert 0 <= sum(sizes) - bits.sum() <= 64 * len(sizes)


@pytest.mark.parametrize("arch", [PLAIN, LINEAR], ids=["scales", "logarithms"])
def test_a_scale_chooses_its_table_by_the_thresholds_that_it_reaches(arch):
    tensors = untrained(arch).exact
    thresholds, limit = tensors["scale_thresholds"], fixed_point.LIMIT
    scales = np.concatenate([thresholds - 1, thresholds, [-limit, limit], thresholds[0] + np.arange(65530, 65540)])
    expected = tables.gaussian_coding(0 * scales, np.sum(thresholds <= scales[:, None], axis=1))
    found = ExactModel(arch.entropy, tensors).coding(scales.astype(float), np.zeros(len(scales)))
    np.testing.assert_array_equal(found, expected)


def test_the_noise_of_a_large_picture_is_its_generators():
    words, noise = details.random_words(7, 40, 50, np.arange(3, 60)), details.detail_noise(7, 40, 50, 60, 3)
    assert not noise[..., :3].any()
    np.testing.assert_array_equal(noise[..., 3:], [(words >> np.uint64(40)) / 2**24, words % np.uint64(256)])


def test_a_level_takes_one_step_per_wavefront():
    assert len(Walk("raster", 32, 48).steps) == 48 + 3 * 31


@pytest.mark.parametrize(("precision", "inputs"), [(fixed_point.FINE, 20_000), (fixed_point.COARSE, 600)])
def test_float_layers_equal_integer_arithmetic_at_their_limits(precision, inputs):
    rng = np.random.default_rng(0)
    tensors = fixed_point.quantise("layer", rng.normal(0, 0.01, (inputs, 4)), rng.normal(size=4), precision)
    weight, bias, shift = (tensors[f"layer/{part}"].astype(object) for part in ("weight", "bias", "shift"))
    x = rng.integers(-precision.limit, precision.limit, (6, inputs))
    x[0] = np.sign(weight[:, 0]) * precision.limit
    layer = fixed_point.Layer(tensors, "layer", precision)
    sums = x.astype(precision.dtype) @ layer.weight + layer.bias
    if precision is fixed_point.FINE:  # Large enough for the runtime's threads.
        for copies in (1, 10):
            found = products.Matrix(layer.weight)(np.tile(x, (copies, 1)).astype(float))
            np.testing.assert_array_equal(found[:6] + layer.bias, sums)
    assert sums.dtype == precision.dtype
    assert (sums.astype(float) * 2**shift == x.astype(object) @ weight + bias).all()

    tensors["layer/weight"][:] = 2**15 - 1
    with pytest.raises(SicError, match="exact arithmetic"):
        fixed_point.Layer(tensors, "layer", precision)


@pytest.mark.parametrize("arch", [PLAIN, LINEAR], ids=["plain", "linear"])
def test_exported_model_predicts_what_the_float_model_does(arch):
    model = untrained(arch)
    coder, y, z, hyper, _, _ = coded(model, (5, 6), 3)
    floats = y[None].astype(np.float32), z[None].astype(np.float32)
    full, alone = jax.jit(lambda p: Sic(arch).apply({"params": p}, *floats, method="predict"))(model.params)
    np.testing.assert_allclose(hyper[:, :, 1] / fixed_point.ONE, alone.mean[0], atol=0.01)
    inputs = np.dstack([coder.model.context_inputs(level, y[..., level.channels]) for level in coder.model.levels])
    for level in coder.model.levels:
        sums = fixed_point.correlate(inputs[..., : level.inputs.stop], level.layers[0].weight)
        predicted = coder.model.predict(level, hyper[..., level.channels].reshape(30, -1), sums.reshape(30, -1))
        coding = coder.model.coding(*(part.ravel() for part in np.split(predicted, 2, axis=1)))
        mean, scale = (part[0, ..., level.channels].ravel() for part in full)
        narrow = coding.low_bits == 0
        assert narrow.mean() > 0.9
        np.testing.assert_allclose((coding.centre + coding.row % 32 / 32 - 0.5)[narrow], mean[narrow], atol=0.02)
        np.testing.assert_allclose(tables.ladder(coding.row // 32)[narrow], np.maximum(scale, 0.11)[narrow], rtol=0.05)


@pytest.mark.slow
def test_z_tables_follow_the_prior_in_a_wide_model():
    arch = dataclasses.replace(LINEAR, hyper_channels=24)
    model = untrained(arch)
    assert np.abs(model.exact["z/centres"]).max() < 31
    z = model.exact["z/centres"] + np.arange(-31.0, 32.0)[:, None]
    bits = FactorizedPrior(24).apply({"params": model.params["prior"]}, z)
    np.testing.assert_allclose(model.exact["z/frequencies"][:, :63] / 2**24, 2**-bits.T, atol=1e-5)
