"""The regulariser's paired experiment: each seed trains every λ with and without the term, on the same data."""

import dataclasses
import itertools
import json
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scipy import stats

from sic_jax import files
from sic_jax.codec.codec import Codec
from sic_jax.data.sources import Source
from sic_jax.errors import SicError
from sic_jax.evaluation import bd_rate
from sic_jax.evaluation.contenders import ModelContender
from sic_jax.evaluation.evaluator import Evaluator
from sic_jax.training import run
from sic_jax.training.progress import say
from sic_jax.training.settings import Settings
from sic_jax.training.workdir import Workdir

ARMS = ("plain", "regularized")
# The share of the learning rate for runs from a shared start. The full rate would undo much of that start.
_CONTINUED_RATE = 0.3


@dataclasses.dataclass(frozen=True)
class Experiment:
    """With `shared_steps`, all runs start from one plain run of that length at the highest λ."""

    settings: Settings
    lambdas: Sequence[float]
    seeds: Sequence[int]
    folder: Path
    shared_steps: int = 0

    def __post_init__(self) -> None:
        if not {"loss.lmbda", "regularizer.alpha"} <= set(self.settings.flat()):
            raise SicError("the paired experiment needs a config of one-rate codecs, such as --config=regularizer")
        if not self.settings.regularizer.alpha:
            raise SicError("with regularizer.alpha at 0, the two runs of each pair would be the same")
        if len(set(self.lambdas)) < max(len(self.lambdas), 2):
            raise SicError("a BD-rate needs at least two values of λ, all different")

    def train(self) -> int:
        """Runs or resumes every run. Returns 0, or the signal that stopped one early."""
        runs = self._runs()
        for workdir, settings in runs.items():
            earlier = Workdir(workdir).read_settings()
            if earlier is not None and earlier.num_steps != settings.num_steps:
                # Runs that were continued and runs that were not would have had different schedules or parents.
                raise SicError(
                    f"{workdir} is a run of {earlier.num_steps:,} steps, not {settings.num_steps:,}: "
                    "choose another --workdir"
                )
        for number, (workdir, settings) in enumerate(runs.items(), 1):
            say(f"\nRun {number} of {len(runs)}: {workdir}")
            if signal := run.train(settings, workdir):
                return signal
        return 0

    def score(self, sources: Mapping[str, Source]) -> dict[str, Any]:
        """Each set's curves and BD-rates, from real files. They are also written to summary.json."""
        summary = {}
        for number, (name, source) in enumerate(sources.items(), 1):
            say(f"Scoring {name}")
            seeds = [self._score_seed(seed, source, name, self.folder / f"results-{number}") for seed in self.seeds]
            summary[name] = {"seeds": seeds} | spread([each["bd_rate"] for each in seeds if "bd_rate" in each])
        files.write_bytes(self.folder / "summary.json", json.dumps(summary, indent=1).encode())
        return summary

    def _runs(self) -> dict[Path, Settings]:
        runs, start = {}, self.settings
        if self.shared_steps:
            shared = self.folder / f"seed-{start.seed}" / "shared"
            runs[shared] = _variant(start.replace(num_steps=self.shared_steps), ARMS[0], max(self.lambdas))
            rate = _CONTINUED_RATE * start.optimizer.learning_rate
            optimizer = dataclasses.replace(start.optimizer, learning_rate=rate)
            start = start.replace(init_from=str(shared.resolve()), optimizer=optimizer)
        for seed, lmbda, arm in itertools.product(self.seeds, self.lambdas, ARMS):
            runs[self._workdir(seed, arm, lmbda)] = _variant(start.replace(seed=seed), arm, lmbda)
        return runs

    def _workdir(self, seed: int, arm: str, lmbda: float) -> Path:
        return self.folder / f"seed-{seed}" / f"{arm}-{lmbda!r}"

    def _score_seed(self, seed: int, source: Source, name: str, folder: Path) -> dict[str, Any]:
        found: dict[str, Any] = {"seed": seed}
        for arm in ARMS:
            workdirs = [self._workdir(seed, arm, lmbda) for lmbda in sorted(self.lambdas)]
            contenders = [
                ModelContender(Codec.load(path / "model.safetensors"), f"seed {seed} {path.name}", diagnose=False)
                for path in workdirs
            ]
            results = [each["results"] for each in Evaluator(contenders, ["psnr"], folder).run(source, name)]
            found[arm] = {"bpp": [each["bpp"][0] for each in results], "psnr": [e["psnr-rgb"][0] for e in results]}
        try:
            return found | {"bd_rate": bd_rate(*(values for arm in ARMS for values in found[arm].values()))}
        except SicError as error:  # Runs that are too short need not make a curve.
            return found | {"problem": str(error)}


def spread(values: Sequence[float]) -> dict[str, float]:
    """The mean; and of several values, their standard deviation and half of Student's 95 % interval for the mean."""
    if len(values) < 2:
        return {"mean": values[0]} if values else {}
    deviation = statistics.stdev(values)
    margin = float(stats.t.ppf(0.975, len(values) - 1)) * deviation / len(values) ** 0.5
    return {"mean": statistics.fmean(values), "deviation": deviation, "margin": margin}


def _variant(settings: Settings, arm: str, lmbda: float) -> Settings:
    changes = {"alpha": 0.0, "monitor": False} if arm == ARMS[0] else {}
    regularizer = dataclasses.replace(settings.regularizer, **changes)
    return settings.replace(loss=dataclasses.replace(settings.loss, lmbda=lmbda), regularizer=regularizer)
