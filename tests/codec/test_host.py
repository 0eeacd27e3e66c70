"""The NumPy twins of the layers, and tiling, against the Flax networks on whole pictures."""

import dataclasses
import functools

import jax
import numpy as np
import pytest

from sic_jax import Codec, compilation
from sic_jax.codec import tiling
from sic_jax.codec.model_file import Model
from sic_jax.codec.runner import HostRunner, Runner
from sic_jax.layers.convolution import Conv, UpConv
from sic_jax.models.baseline import Baseline
from sic_jax.models.bitplane import BitplaneSic
from sic_jax.models.sic import Sic
from tests.networks import BASELINES, BITPLANE, LINEAR, PLAIN, SEGMENTATION, random_params

RNG = np.random.default_rng(0)
# Shifted windows in both stages, one of them odd, and logits too large for a softmax without its maximum.
DEEP = dataclasses.replace(LINEAR, widths=(8, 32), depths=(2, 3), window=3)
# In `PLAIN`, LayerNorm over two channels would magnify rounding errors.
WIDE = dataclasses.replace(PLAIN, groups=(16, 16), widths=(32,), depths=(1,))


@pytest.fixture(autouse=True)
def quick_compilation(monkeypatch):
    monkeypatch.setattr(compilation, "jit", functools.partial(compilation.jit, quick=True))


def close(ours, theirs):
    assert theirs.std() > 0
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-4 * np.abs(theirs).max())


@pytest.mark.parametrize(
    ("layer", "inputs"),
    [
        (Conv(64, 3, slope=0.01), 64),
        (Conv(64, 5, 2, "edge"), 64),
        (Conv(8, 3, 2, slope=0), 20),
        (Conv(2, 5, padding="edge"), 6),
        (Conv(5, 1, 2), 3),
        (Conv(7, 3, padding="edge", use_bias=False), 1),
        (UpConv(64, padding="edge", slope=0.01), 65),
        (UpConv(20, slope=0), 64),
        (UpConv(3, 3), 20),
    ],
)
def test_each_way_to_convolve_gives_xlas_result(layer, inputs):
    x = RNG.standard_normal((41, 70, inputs), np.float32)
    shapes = jax.eval_shape(layer.init, jax.random.key(0), x[None])
    variables = jax.tree.map(lambda leaf: RNG.standard_normal(leaf.shape, np.float32), shapes)
    close(HostRunner(layer, variables)("__call__", x), Runner(layer, variables)("__call__", x))


@pytest.mark.parametrize("arch", [WIDE, DEEP, BASELINES["attention"]], ids=["plain", "deep", "attention"])
def test_the_host_runs_a_network_as_xla_does_and_compiles_nothing(arch, photo, monkeypatch):
    network, params = (Sic if arch.kind == "sic" else Baseline)(arch), jax.tree.map(np.copy, random_params(arch))
    if arch is DEEP:
        params["g_s"]["stage_0"]["block_1"]["attention"]["position_bias"] += 100
    level = (np.array(2, np.int32),) if arch.kind == "sic" else ()
    pixels, xla, host = (
        photo[:80, :112] / np.float32(255),
        *(r(network, {"params": params}) for r in (Runner, HostRunner)),
    )
    y, z = xla("encode", pixels)
    picture = xla("synthesise", y, *level)
    monkeypatch.setattr("jax._src.compiler.compile_or_get_cached", None)
    for ours, theirs in zip((*host("encode", pixels), host("synthesise", y, *level)), (y, z, picture), strict=True):
        close(ours, theirs)


def test_the_host_runs_bitplane_sic_as_xla_does_and_compiles_nothing(photo, monkeypatch):
    xla, host = (r(BitplaneSic(BITPLANE), {"params": random_params(BITPLANE)}) for r in (Runner, HostRunner))
    pixels = photo[:80, :112] / np.float32(255)
    coefficients, activity = xla("analyse", pixels)
    noise = RNG.uniform(-1, 1, coefficients.shape).astype(np.float32)
    inputs = BITPLANE.schedule.quantise(coefficients, 4)[0], activity, noise, np.array(4, np.int32)
    expected = coefficients, activity, xla("synthesise", *inputs)
    monkeypatch.setattr("jax._src.compiler.compile_or_get_cached", None)
    for ours, theirs in zip((*host("analyse", pixels), host("synthesise", *inputs)), expected, strict=True):
        close(ours, theirs)


def test_the_host_runs_the_spade_generator_as_xla_does():
    shapes = (3, 4, SEGMENTATION.channels), (6, 8, SEGMENTATION.classes), (48, 64, 3), (SEGMENTATION.noise,)
    inputs = [RNG.random(shape, np.float32) for shape in shapes]
    variables = random_params(SEGMENTATION)["generator"]
    close(*(runner(SEGMENTATION.generator(), variables)("__call__", *inputs) for runner in (HostRunner, Runner)))


@pytest.mark.parametrize(
    "arch",
    [PLAIN, DEEP, BITPLANE, SEGMENTATION, BASELINES["hyperprior"], BASELINES["attention"]],
    ids=lambda arch: arch.kind,
)
def test_tiles_give_the_result_of_the_whole_picture(arch, photo, monkeypatch):
    codec, pixels = Codec(Model.export(arch, random_params(arch))), np.tile(photo, (2, 1, 1))[:530, :450]
    side = {"segmentation": pixels[..., 0] // 64} if arch.side else {}
    whole = codec.decode(codec.compress(pixels, **side))
    expected = codec.render(whole, 1).astype(int)
    assert expected.std() > 5

    monkeypatch.setattr(tiling, "LARGEST_TILE", 9)
    assert (
        len(whole.latents.y) > 9 + 2 * -(-arch.footprint.reach // arch.footprint.alignment) * arch.footprint.alignment
    )
    assert np.mean(codec.decode_latents(codec.compress(pixels, **side)) != whole.latents.stored()) < 1e-4
    difference = np.abs(codec.render(whole, 1) - expected)
    assert difference.max() <= 1
    assert difference.mean() < 1e-3

    # Without the overlap there is a seam, so the comparison above can fail.
    monkeypatch.setattr(type(arch), "footprint", arch.footprint._replace(reach=0))
    assert np.abs(Codec(codec.model).render(whole, 1) - expected).max() > 1
