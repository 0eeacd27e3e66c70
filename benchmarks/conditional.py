"""Trains and scores the conditional codecs and the paper's comparisons, through the `sic` commands. It resumes.

    python -m benchmarks.conditional mnist MNIST [--workdir DIR] [--only RUN ...]
    python -m benchmarks.conditional randomness MNIST
    python -m benchmarks.conditional camvid CAMVID

Each prints a table. `mnist` and `camvid` also draw DIR/NAME.png: the originals, then a row for each decoder.
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sic_jax import Codec
from sic_jax.cli import app
from sic_jax.data.labelled import open_labelled
from sic_jax.evaluation.evaluator import result_path
from sic_jax.pictures import images

UNCONDITIONAL = "model.conditional=false"
# Appendix B.4: the entropy of a normal float32.
BITS_PER_NOISE_VALUE = 26.55


class Run(NamedTuple):
    changes: tuple[str, ...] = ()
    realism: tuple[float, ...] = (0, 1)
    parent: str = ""  # The run whose codec it takes, frozen.


class Study(NamedTuple):
    config: str
    judge: str
    runs: dict[str, Run]
    shown: int = 0


def _with_noise(parent: str, bits: int, noise: int) -> Run:
    changes = (f"model.bits={bits}", f"model.noise={noise}", "gan.codec_share=0", "num_steps=1200")
    return Run(changes, (1,), parent)


_RANDOMNESS = {}
for _bits in (1, 28):
    _RANDOMNESS[f"bits-{_bits}"] = Run((f"model.bits={_bits}", "model.generative=false", "num_steps=600"), (0,))
    # The paper counts 42 values as the 1,105 bits of its Theorem 4. Here they all come from one seed.
    for _noise in (0, 1, 4, 42):
        _RANDOMNESS[f"bits-{_bits}-noise-{_noise}"] = _with_noise(f"bits-{_bits}", _bits, _noise)

STUDIES = {
    "mnist": Study(
        "conditional_mnist",
        "classifier",
        {
            "conditional": Run(realism=(0, 0.25, 0.5, 0.75, 1)),
            "unconditional": Run((UNCONDITIONAL, "model.bits=4")),
        },
        shown=24,
    ),
    "randomness": Study("conditional_mnist", "classifier", _RANDOMNESS),
    "camvid": Study(
        "conditional_segmentation", "segmenter", {"conditional": Run(), "unconditional": Run((UNCONDITIONAL,))}, shown=4
    ),
}


def sic(*arguments: object) -> None:
    if status := app.main([str(argument) for argument in arguments]):
        raise SystemExit(status)


def train(config: str, data: str, workdir: Path, changes: tuple[str, ...] = ()) -> Path:
    flags = (f"--config.{change}" for change in (f"data.train={data}", "data.eval=", *changes))
    sic("train", f"--config={config}", f"--workdir={workdir}", *flags)
    return workdir / "model.safetensors"


def draw(models: list[Path], data: str, count: int) -> np.ndarray:
    """The first test pictures, evenly spaced if they are frames; g₁; and two samples of g₂ for digits, else one."""
    codecs = [Codec.load(model) for model in models]
    arch = codecs[0].model.arch
    source, columns, digits = open_labelled(data, arch.task, arch.classes, "test"), [], arch.task == "label"
    for index in range(count) if digits else range(0, len(source), len(source) // count)[:count]:
        column = [source.read(index)]
        for codec in codecs:
            side: dict = {arch.task: source.truth(index)} if codec.model.arch.side else {}
            file = codec.compress(column[0], **side)
            column.append(codec.decompress(file, realism=0))
            column += [codec.decompress(file, seed=2 * index + sample) for sample in range(1 + digits)]
        columns.append(np.vstack(column))
    return np.hstack(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("data")
    parser.add_argument("--workdir", type=Path, default=Path("runs/conditional"))
    parser.add_argument("--only", nargs="+", metavar="RUN")
    args = parser.parse_args()
    study, folder = STUDIES[args.study], args.workdir / args.study
    if unknown := set(args.only or ()) - set(study.runs):
        parser.error(f"no run is called {min(unknown)}: choose from {', '.join(study.runs)}")
    judge = train(f"{study.config}:{study.judge}", args.data, args.workdir / study.judge)
    models, lines = [], []
    for name, run in study.runs.items():
        if args.only and name not in args.only:
            continue
        start = (f"init_from={folder / run.parent}",) if run.parent else ()
        models.append(train(study.config, args.data, folder / name, run.changes + start))
        path = result_path(folder / "results", name)
        if not path.exists() or path.stat().st_mtime < max(judge.stat().st_mtime, models[-1].stat().st_mtime):
            options = ("--force", "--judge", judge, "--name", name, "--output", path.parent, "--realism", *run.realism)
            sic("eval", args.data, "--model", models[-1], *options)
        result = json.loads(path.read_bytes())
        header = ["run", *result["results"]]
        lines += [[name, *(f"{v:.4g}" for v in row)] for row in zip(*result["results"].values(), strict=True)]
    print("\n".join("| " + " | ".join(line) + " |" for line in (header, *lines)))
    print(f"The judge is {result['judge']}; on the originals: {result['judge_on_originals']}")
    if args.study == "randomness":
        print(f"Each value of noise has {BITS_PER_NOISE_VALUE} bits.")
    if study.shown:
        images.write(args.workdir / f"{args.study}.png", draw(models, args.data, study.shown))


if __name__ == "__main__":
    main()
