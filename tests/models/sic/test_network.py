import dataclasses

import jax
import numpy as np
import pytest

from sic_jax import SicError, compilation
from sic_jax.codec import families
from sic_jax.layers.kernels.targets import tracing_for
from sic_jax.models.sic import transforms
from sic_jax.models.sic.network import Sic
from sic_jax.training import config
from tests.networks import LINEAR, PLAIN, REFINING, random_params


@pytest.mark.parametrize(
    "arch",
    [PLAIN, LINEAR, *(dataclasses.replace(PLAIN, context=each) for each in ("checkerboard", "channels")), REFINING],
    ids=["plain", "linear", "checkerboard", "channels", "lean"],
)
def test_each_distribution_depends_on_exactly_the_latents_before_it(arch):
    rng, shape = np.random.default_rng(0), (6, 7, arch.channels)
    y, count = rng.integers(-3, 4, shape).astype(np.float32), np.prod(shape)
    # Picture 0 is unchanged; picture n + 1 has latent n changed. Gradients would miss the magnitudes.
    batch = y + 16 * np.eye(count + 1, count, -1, np.float32).reshape(-1, *shape)
    z = np.ones((len(batch), 2, 2, arch.hyper_channels), np.float32)
    predict = compilation.jit(lambda p, y: Sic(arch).apply({"params": p}, y, z, method="predict")[0])
    outputs = np.reshape(predict(random_params(arch), batch), (2, count + 1, count))
    affected = (np.abs(outputs[:, 1:] - outputs[:, :1]) > 1e-6).any(0)

    row, column, channel = np.indices(shape).reshape(3, -1)
    level, place = np.repeat(np.arange(arch.levels), arch.groups)[channel], row * shape[1] + column
    reach, black = 1 if arch.lean_after else 2, (row + column) % 2
    near = (np.abs(row[:, None] - row) <= reach) & (np.abs(column[:, None] - column) <= reach)
    orders = {"raster": place[:, None] < place, "checkerboard": black[:, None] < black, "channels": False}
    before = np.where(level < arch.lean_after, orders["raster"], orders[arch.context])
    allowed = near & ((level[:, None] < level) | ((level[:, None] == level) & before))
    assert not affected[~allowed].any()
    assert affected[allowed].mean() > 0.99


def test_paper_preset_has_the_published_shapes():
    arch = config.override(config.load("sic:paper").config, []).model
    params = families.networks(arch).param_shapes()
    assert (
        sum(x.size for x in jax.tree.leaves(params)) == 87_211_843 - 2 * 384
    )  # Of each channel's three quantiles, we keep the median.
    expected = {
        "g_a/embedding/kernel": (12, 256),
        "g_a/merge_1/kernel": (1024, 384),
        "g_a/merge_3/kernel": (2048, 512),
        "g_a/stage_3/block_2/attention/position_bias": (225, 16),
        "g_a/stage_3/block_2/expand/kernel": (512, 2048),
        "g_s/split_0/kernel": (128, 512),
        "g_s/split_1/kernel": (128, 384),
        "g_s/split_2/kernel": (96, 256),
        "g_s/split_3/kernel": (64, 256),
        "g_s/output/kernel": (3, 3, 256, 3),
        "h_a/layer_0/kernel": (3, 3, 512, 384),
        "h_a/layer_2/kernel": (5, 5, 384, 384),
        "h_s/layer_1/kernel": (5, 5, 512, 768),
        "h_s/layer_2/kernel": (3, 3, 768, 1024),
        "prior/matrix_3": (384, 3, 3),
        "context/kernel": (5, 5, 512, 1024),
        "parameters_15/layer_0/kernel": (128, 96),
        "parameters_15/layer_2/kernel": (96, 64),
    }
    found = {jax.tree_util.keystr(k, simple=True, separator="/"): v.shape for k, v in jax.tree.leaves_with_path(params)}
    assert {name: found[name] for name in expected} == expected
    assert [len(params["g_s"][f"stage_{index}"]) for index in range(4)] == [3, 2, 2, 1]
    y, z = jax.eval_shape(lambda p: Sic(arch).apply({"params": p}, np.zeros((1, 256, 256, 3)), method="encode"), params)
    assert (y.shape, z.shape) == ((1, 16, 16, 512), (1, 4, 4, 384))


@pytest.mark.parametrize("change", [{"groups": (4,)}, {"heads": 3}, {"depths": (1,)}, {"sampler": "other"}])
def test_impossible_architectures_name_the_key(change):
    with pytest.raises(SicError, match=f"model.{next(iter(change))}"):
        dataclasses.replace(PLAIN, **change)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"channel_major": True}, {"linear_path": True}])
def test_a_tpu_changes_the_resolution_with_the_same_result(changes, monkeypatch):
    monkeypatch.setattr(transforms, "SwinStage", lambda *sizes, name: lambda x: x)
    arch = dataclasses.replace(PLAIN, groups=(12, 12), widths=(20, 24), output_width=5, **changes)
    rng = np.random.default_rng(0)
    pixels = rng.uniform(size=(2, 32, 48, 3)).astype(np.float32)

    def round_trip(net):
        return net.synthesise(net.analyse(pixels), arch.levels)

    shapes = jax.eval_shape(lambda: Sic(arch).init(jax.random.key(0), method=round_trip))
    variables = jax.tree.map(lambda leaf: rng.normal(0, 0.3, leaf.shape).astype(np.float32), shapes)

    def result():
        return compilation.jit(lambda variables: Sic(arch).apply(variables, method=round_trip), quick=True)(variables)

    with tracing_for("tpu"), jax.default_matmul_precision("float32"):
        found = result()
    assert 0 < np.linalg.norm(found - (expected := result())) < 1e-5 * np.linalg.norm(expected)
