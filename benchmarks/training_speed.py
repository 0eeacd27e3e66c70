"""A training step of each baseline on 4×256² beside CompressAI's, and what the regulariser adds to it.

python -m benchmarks.training_speed [PRESET ...] [--compressai PYTHON]
"""

import argparse
import contextlib
import functools
import itertools

import jax
import numpy as np

from benchmarks.timing import CompressAI, Timed, in_turns, timed
from sic_jax import compilation
from sic_jax.training import config, run
from sic_jax.training.sharding import Layout
from sic_jax.training.trainer import Trainer

BATCH_SIZE, SIDE = 4, 256
# CompressAI's name for each preset, and the overhead that the paper measured on a GPU.
PRESETS = {
    "hyperprior": ("mbt2018-mean", 19.5),
    "autoregressive": ("mbt2018", 11.3),
    "attention": ("cheng2020-attn", 1.5),
}


def make_trainer(spec: str, *flags: str) -> Trainer:
    settings = config.override(config.load(spec).config, flags)
    return Trainer(run.make_objective(settings, None), settings, Layout())


def training_step(trainer: Trainer, batch_size: int) -> Timed:
    """One whole step on noise, with every update that the trainer has."""
    rows = {"pixels": np.random.default_rng(0).integers(0, 256, (batch_size, SIDE, SIDE, 3), np.uint8)}
    state, steps = trainer.initial_state(None), itertools.count()  # type: ignore[arg-type]

    def step() -> None:
        nonlocal state
        state = jax.block_until_ready(trainer.step(state, rows, next(steps)))[0]

    return timed(step)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("presets", nargs="*", default=list(PRESETS))
    parser.add_argument("--compressai", default=".venv-compressai/bin/python")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    compilation.keep_freed_memory()
    compilation.enable_cache()
    print("| Codec | Ours, s | CompressAI's, s | Times faster | With the regulariser, s | Overhead | The paper's |")
    with contextlib.closing(CompressAI(args.compressai)) as theirs:
        for preset in args.presets:
            name, published = PRESETS[preset]
            contenders: dict[str, Timed] = {
                "plain": training_step(
                    make_trainer(f"regularizer:{preset}", "--config.regularizer.alpha=0"), BATCH_SIZE
                ),
                "theirs": functools.partial(theirs, "train", name, BATCH_SIZE, SIDE),
                "regularized": training_step(make_trainer(f"regularizer:{preset}"), BATCH_SIZE),
            }
            plain, other, regularized = in_turns(contenders, args.rounds).values()
            print(
                f"| {preset} | {plain:.2f} | {other:.2f} | {other / plain:.2f} | {regularized:.2f} "
                f"| {100 * (regularized / plain - 1):+.1f} % | +{published} % |",
                flush=True,
            )


if __name__ == "__main__":
    main()
