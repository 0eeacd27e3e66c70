"""Trains SIC's `tiny` for four steps on four devices with FSDP, in the workdir given, and checks how it is laid out."""

import math
import re
import sys
from collections import Counter
from unittest import mock

import jax

from sic_jax.cli import app
from sic_jax.training import run
from sic_jax.training.inputs import batch_shapes
from tests import runs

COLLECTIVE = re.compile(r" = (.*?) (all-reduce|all-gather|reduce-scatter|all-to-all|collective-permute)(?:-start)?\(")
ARRAY = re.compile(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]")


def collective_bytes(program):
    """The size of the results of each kind of collective, on one device."""
    total = Counter()
    for result, kind in COLLECTIVE.findall(program):
        for bits, shape in ARRAY.findall(result):
            total[kind] += int(bits or 8) // 8 * math.prod(int(size) for size in shape.split(",") if size)
    return total


jax.config.update("jax_num_cpu_devices", 4)
command = ["train", *runs.TINY, f"--workdir={sys.argv[1]}", "--config.compute.fsdp=4", "--config.data.eval="]
assert app.main([*command, "--config.batch_size=6"]) == 1
with mock.patch.object(run, "Loop", wraps=run.Loop) as loop:
    assert app.main([*command, "--config.num_steps=4"]) == 0
settings, trainer = loop.call_args.args[:2]

((_, step, arguments),) = trainer.abstract_calls(batch_shapes(settings))
state, pixels = arguments[0], arguments[3]["pixels"]
for tree in (state.weights.params, state.optimizer[1].mu, state.optimizer[1].nu):
    leaf = tree["linear"]["analysis"]
    assert leaf.sharding.shard_shape(leaf.shape) == (192, 24)
assert pixels.sharding.shard_shape(pixels.shape) == (2, 64, 64, 3)

moved = collective_bytes(step.lower(*arguments).compile().as_text())
assert not moved["collective-permute"] + moved["all-to-all"], moved
assert 0 < moved.total() - moved["all-reduce"] <= sum(4 * leaf.size for leaf in jax.tree.leaves(state.weights)), moved
