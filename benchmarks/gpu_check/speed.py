"""The time and memory of a training step, and its wait for data, on the first device."""

import contextlib
import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from PIL import Image

from benchmarks.gpu_check.clock import seconds_each
from benchmarks.gpu_check.parts import Bench, Result
from benchmarks.gpu_check.setups import objective_of, settings_of
from sic_jax.data.sources import open_source
from sic_jax.layers.kernels.targets import tracing_for
from sic_jax.training.inputs import batch_shapes, open_data
from sic_jax.training.sharding import Layout
from sic_jax.training.trainer import Trainer

_PHOTOS, _PHOTO_SIZE = 96, (1024, 768)


def step(bench: Bench, spec: str, *keys: str) -> Result:
    """A preset as it trains with no flag, but that no decoded picture is kept: a real set would not fit."""
    keys += (f"data.train={bench.data or _jpegs(bench)}", "data.cache_mb=0", "data.hold_out=0", "init_from=")
    if bench.small:
        keys += ("optimizer.method=soap",) * (spec == "sic:sic_1")
        spec = f"{spec.partition(':')[0]}:tiny"
        keys += ("batch_size=2", "data.crop_size=64", "compute.quick_compile=true")
    settings = settings_of(spec, *keys)
    trainer = Trainer(objective_of(spec, settings), settings, Layout(devices=jax.devices()[:1]))
    found: Result = {"preset": spec, "batch_size": settings.batch_size, "dtype": settings.compute.dtype}
    data, start = open_data(settings), time.perf_counter()
    with ThreadPoolExecutor() as pool:  # XLA compiles while Python traces what comes next.
        programs = {
            trainer.objective.updates.index(update): pool.submit(function.lower(*arguments).compile)
            for update, function, arguments in trainer.abstract_calls(batch_shapes(settings))
        }
        found["tflop"] = _operations(spec, keys) / 1e12
        bench.keep(found)
        run = _Run(trainer, trainer.initial_state(data))
    for index, program in programs.items():
        trainer.steps[index] = program.result()
    found["compiled_gb"] = max(_bytes(trainer.steps[index]) for index in programs) / 1e9
    found["seconds_to_start"] = time.perf_counter() - start
    bench.keep(found)

    with contextlib.closing(data.batches(0, settings.batch_size, range(settings.batch_size))) as batches:
        rows = next(batches)
        bench.wait_for_turn()
        seconds = 0.2 if bench.small else 2
        each = seconds_each(lambda: run.step(rows), run.finish, seconds)
        waits: list[float] = []
        means: list[float] = []

        def with_data() -> None:
            asked, rows = time.perf_counter(), next(batches)
            waits.append(time.perf_counter() - asked)
            run.step(rows)

        def finish() -> None:
            run.finish()
            means.append(float(np.mean(waits)))
            waits.clear()

        fed = seconds_each(with_data, finish, 2 * seconds)
    found |= {"step_seconds": each, "tflop_per_second": found["tflop"] / each}
    found |= {"step_seconds_with_data": fed, "data_wait": means[-1] / fed, "readers": settings.data.processes}
    if used := jax.devices()[0].memory_stats():
        found["peak_gb"] = used["peak_bytes_in_use"] / 1e9
    skipped = sum(int(network.skipped) for network in run.state.values())
    return found | {"skipped_steps": skipped, "agrees": not skipped}


class _Run:
    """Steps as the training loop does, which waits only for the step before."""

    def __init__(self, trainer: Any, state: Any) -> None:
        self._trainer, self.state, self._steps, self._metrics = trainer, state, itertools.count(), None
        self._last = min(len(trainer.active(update)) for update in trainer.objective.updates if trainer.active(update))

    def step(self, rows: Any) -> None:
        before = self._metrics
        self.state, self._metrics = self._trainer.step(self.state, rows, next(self._steps) % self._last)
        jax.block_until_ready(before)

    def finish(self) -> None:
        jax.block_until_ready(self.state)


def _bytes(compiled: Any) -> int:
    use = compiled.memory_analysis()
    return use.argument_size_in_bytes + use.output_size_in_bytes - use.alias_size_in_bytes + use.temp_size_in_bytes


def _operations(spec: str, keys: tuple[str, ...]) -> float:
    """XLA's count before it optimises. The compiled step's would leave out whatever cuDNN's attention does."""
    settings = settings_of(spec, *keys, "compute.dtype=float32", "compute.remat=false", "compute.accumulate=1")
    trainer = Trainer(objective_of(spec, settings), settings, Layout(devices=jax.devices("cpu")[:1]))
    with tracing_for("plain"):  # No device's own forms, of which some compute twice and some save products.
        calls = trainer.abstract_calls(batch_shapes(settings))
        return sum(function.lower(*arguments).cost_analysis()["flops"] for _, function, arguments in calls)


def _jpegs(bench: Bench) -> Path:
    """Of OpenImages' usual size, from the bundled photos at their own scale, so that they have a photo's detail."""
    source, folder = open_source("bundled:train"), bench.folder / "photos"
    folder.mkdir()
    pictures = [source.read(index) for index in range(len(source))]
    for index in range(4 if bench.small else _PHOTOS):
        wide = np.pad(
            pictures[index % len(pictures)], [(index, _PHOTO_SIZE[1]), (0, _PHOTO_SIZE[0]), (0, 0)], "symmetric"
        )
        Image.fromarray(wide).crop((0, 0, *_PHOTO_SIZE)).save(folder / f"{index}.jpg", quality=90)
    return folder
