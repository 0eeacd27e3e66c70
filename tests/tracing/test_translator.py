"""Graphs against the Flax code that they are derived from."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sic_jax import compilation
from sic_jax.codec import bundled, families, runners
from sic_jax.codec.compiled import Compiled
from sic_jax.coding.runtime.sessions import Sessions
from sic_jax.contracts.model import Model, flatten
from sic_jax.contracts.networks import Program, method
from sic_jax.layers.convolution import Conv, UpConv
from sic_jax.layers.swin import SwinStage
from sic_jax.tracing import translator
from tests.networks import BASELINES, DEEP, LABEL, PLAIN, SEGMENTATION, random_params

RNG = np.random.default_rng(0)
# In `PLAIN`, LayerNorm over two channels would magnify rounding errors.
WIDE = dataclasses.replace(PLAIN, groups=(16, 16), widths=(32,), depths=(1,))
pytestmark = pytest.mark.usefixtures("quick_compilation")


def close(ours, theirs):
    assert theirs.std() > 0
    assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-4 * np.abs(theirs).max() * (theirs.dtype.kind == "f"))


def drawn(text, h, w):
    """An input of a program: fractions, or small whole numbers."""
    dtype, _, shape = text.removesuffix("]").partition("[")
    shape = eval(f"({shape},)", {"h": h, "w": w}) if shape else ()
    return (
        RNG.random(shape) if "float" in dtype else RNG.integers(1 + (not shape), 3 + 200 * ("u" in dtype), shape)
    ).astype(dtype)


def through_a_graph(program, params, *inputs):
    return Sessions(lambda name: translator.derive(program, params, {}), flatten(params, "params/"))("", *inputs)


def check_programs(model):
    ours, xla = runners.Runner(model), Compiled(model)
    programs = {name: each.inputs for name, each in families.networks(model.arch).programs().items() if each.inputs}
    for name, texts in programs.items():
        inputs = [np.asarray(drawn(text, 4, 6)) for text in texts]
        if name == "analyse" and inputs[0].ndim == 3:
            calm_to_busy = np.linspace(0, 1, len(inputs[0]))[:, None, None]
            inputs[0] = (inputs[0] * calm_to_busy).astype(inputs[0].dtype)
        jax.tree.map(close, *(jax.tree.leaves(run(name, *inputs)) for run in (ours, xla)))
    return set(programs)


@pytest.mark.parametrize(
    ("layer", "inputs"),
    [
        (Conv(64, 3, slope=0.01), 64),
        (Conv(64, 5, 2, "edge"), 64),
        (Conv(8, 3, 2, slope=0), 20),
        (Conv(8, 4, 2), 5),
        (Conv(2, 5, padding="edge"), 6),
        (Conv(5, 1, 2), 3),
        (Conv(7, 3, padding="edge", use_bias=False), 1),
        (UpConv(64, padding="edge", slope=0.01), 65),
        (UpConv(20, slope=0), 64),
        (UpConv(3, 3), 20),
        (UpConv(3, 4), 20),
    ],
)
def test_each_way_to_convolve_gives_xlas_result(layer, inputs):
    x = RNG.standard_normal((41, 70, inputs), np.float32)
    shapes = jax.eval_shape(layer.init, jax.random.key(0), x[None])["params"]
    params = jax.tree.map(lambda leaf: RNG.standard_normal(leaf.shape, np.float32), shapes)
    program = method(layer, "__call__", f"float32[h, w, {inputs}]")
    close(through_a_graph(program, params, x), np.asarray(compilation.jit(program.function)(params, None, x)))


@pytest.mark.parametrize("heads", [2, 8])
def test_swin_blocks_give_xlas_result_for_few_heads_and_for_many(heads):
    layer, x = SwinStage(2, heads, 4), RNG.standard_normal((9, 14, 16), np.float32)
    shapes = jax.eval_shape(layer.init, jax.random.key(0), x[None])["params"]
    params = jax.tree.map(lambda leaf: 0.5 * RNG.standard_normal(leaf.shape, np.float32), shapes)
    program = method(layer, "__call__", "float32[h, w, 16]")
    close(through_a_graph(program, params, x), np.asarray(compilation.jit(program.function)(params, None, x)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "arch",
    [WIDE, DEEP, BASELINES["attention"], LABEL, SEGMENTATION],
    ids=["plain", "deep", "attention", "label", "map"],
)
def test_each_network_gives_xlas_result(arch):
    params = jax.tree.map(np.copy, random_params(arch))
    if arch is DEEP:  # Logits too large for a softmax without its maximum.
        params["g_s"]["stage_0"]["block_1"]["attention"]["position_bias"] += 100
    assert {"analyse", "synthesise"} <= check_programs(Model(arch, params, {}))


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled.FINGERPRINTS)
def test_the_graphs_that_ship_give_the_results_of_their_flax_source(name):
    """If this fails after a change to a layer, run `make graphs`."""
    model = bundled.load(f"bundled:{name}")
    assert check_programs(model) == set(model.graphs)


def test_an_operation_without_a_rule_is_named():
    with pytest.raises(NotImplementedError, match="cumsum"):
        translator.derive(Program(lambda params, exact, x: jnp.cumsum(x), ["float32[h]"]), {}, {})
