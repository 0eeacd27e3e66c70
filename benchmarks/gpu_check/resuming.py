"""A run that is killed, and started again by the same command."""

import importlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.gpu_check.parts import Bench, Result

_KEYS = ("checkpoint_every=10", "compute.dtype=auto", "data.eval=", "data.processes=2", "optimizer.method=soap")
_TRAIN = (sys.executable, "-m", "sic_jax.main", "--config=regularizer:tiny", *(f"--config.{key}" for key in _KEYS))
_FURTHER = 3
# The run must end by itself if this check is killed first.
_MOST_STEPS = 2_000
# This part asks XLA to add in a fixed order. Two runs on a card would otherwise drift apart.
_LARGEST_ERROR = 0.01


def killed_run(bench: Bench) -> Result:
    """It must go on as an undisturbed run does, and then also on the CPU."""
    for needed in ("grain", "sic_jax.training.run"):
        importlib.import_module(needed)  # So that an absent package is named.
    killed, whole = bench.folder / "killed", bench.folder / "whole"
    with subprocess.Popen([*_TRAIN, f"--workdir={killed}", f"--config.num_steps={_MOST_STEPS}"]) as process:
        while not _saved(killed):
            if process.poll() is not None:
                raise RuntimeError("the run ended before its first checkpoint")
            time.sleep(0.002)
        process.kill()
    saved = max(_saved(killed))
    last = saved + _FURTHER
    output, ours = _train(killed, last)
    theirs = _train(whole, last)[1]
    errors = [abs(ours[step] / theirs[step] - 1) for step in range(saved + 1, last + 1)]
    on_cpu = f"Resuming from step {last}." in _train(killed, last + 1, JAX_PLATFORMS="cpu")[0]
    agrees = f"Resuming from step {saved}." in output and all(error < _LARGEST_ERROR for error in errors) and on_cpu
    return {"agrees": agrees, "resumed_from": saved, "loss_error": max(errors), "goes_on_on_the_cpu": on_cpu}


def _saved(workdir: Path) -> list[int]:
    return [int(path.name) for path in workdir.glob("checkpoints/*") if path.name.isdigit()]


def _train(workdir: Path, steps: int, **environment: str) -> tuple[str, dict[int, float]]:
    command = [*_TRAIN, f"--workdir={workdir}", f"--config.num_steps={steps}"]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True)
    lines = map(json.loads, (workdir / "metrics.jsonl").read_text().splitlines())
    return done.stdout, {line["step"]: line["loss"] for line in lines}
