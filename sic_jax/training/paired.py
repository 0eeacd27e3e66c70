"""The regulariser's paired experiment: each seed trains every λ with and without the term, on the same data."""

import dataclasses
import functools
import itertools
import json
import statistics
from collections.abc import Callable, Collection, Mapping, Sequence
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
from sic_jax.training import paired_plot, run
from sic_jax.training.progress import say
from sic_jax.training.settings import Settings
from sic_jax.training.workdir import Workdir

ARMS = ("plain", "regularized")
# The share of the learning rate for runs from a shared start. The full rate would undo much of that start.
_CONTINUED_RATE = 0.3

# Gives the rates and PSNRs for a seed, an α and a step.
_Curves = Callable[[int, float, int], dict[str, list[float]]]


@dataclasses.dataclass(frozen=True)
class Experiment:
    """With `shared_steps`, all runs of one network start from one plain run of that length at its highest λ.

    `alphas` replace the config's α, and share their plain runs. Each run is scored at `points` evenly spaced steps.
    """

    settings: Settings
    lambdas: Sequence[float]
    seeds: Sequence[int]
    folder: Path
    shared_steps: int = 0
    alphas: Sequence[float] = ()
    points: int = 1

    def __post_init__(self) -> None:
        if not {"loss.lmbda", "regularizer.alpha"} <= set(self.settings.flat()):
            raise SicError("the paired experiment needs a config of fixed-rate codecs, such as --config=regularizer")
        if not all(self._alphas):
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
            snapshots = () if workdir.name.startswith("shared") else self._steps[:-1]
            if signal := run.train(settings, workdir, snapshots=snapshots):
                return signal
        return 0

    def score(self, sources: Mapping[str, Source]) -> dict[str, Any]:
        """Each set's curves and BD-rates from real files, which also go to summary.json and bd_rate.png.

        A set's own keys are those of the first α at the last step. Its `sweep` has them for every α and step.
        """
        summary: dict[str, Any] = {}
        steps = [step for step in self._steps[:-1] if self._has_models(step)] + self._steps[-1:]
        if missing := sorted(set(self._steps) - set(steps)):
            say(f"Some runs passed step {', '.join(map(str, missing))} without keeping a model, so that is left out.")
        for number, (name, source) in enumerate(sources.items(), 1):
            say(f"Scoring {name}")
            curves = functools.cache(functools.partial(self._curve, source, name, self.folder / f"results-{number}"))
            sweep = [self._compare(curves, alpha, step) for alpha in self._alphas for step in steps]
            summary[_public(name, summary)] = sweep[len(steps) - 1] | {"sweep": sweep}
        files.write_bytes(self.folder / "summary.json", json.dumps(summary, indent=1).encode())
        files.write_bytes(self.folder / "bd_rate.png", paired_plot.draw(summary))
        return summary

    @property
    def _alphas(self) -> list[float]:
        return list(dict.fromkeys(self.alphas or [self.settings.regularizer.alpha]))

    @property
    def _steps(self) -> list[int]:
        last = self.settings.num_steps
        points = min(self.points, last)
        return [last * index // points for index in range(1, points + 1)]

    def _runs(self) -> dict[Path, Settings]:
        runs: dict[Path, Settings] = {}
        starts = {lmbda: _at_rate(self.settings, lmbda) for lmbda in self.lambdas}
        if self.shared_steps:
            shared: dict[Any, Path] = {}
            for lmbda, start in sorted(starts.items(), reverse=True):
                if start.model not in shared:
                    path = self.folder / f"seed-{start.seed}" / (f"shared-{lmbda!r}" if shared else "shared")
                    shared[start.model], runs[path] = path, _with_alpha(start.replace(num_steps=self.shared_steps), 0.0)
                rate = _CONTINUED_RATE * start.optimizer.learning_rate
                optimizer = dataclasses.replace(start.optimizer, learning_rate=rate)
                starts[lmbda] = start.replace(init_from=str(shared[start.model].resolve()), optimizer=optimizer)
        for seed, lmbda, alpha in itertools.product(self.seeds, self.lambdas, (0.0, *self._alphas)):
            runs[self._workdir(seed, alpha, lmbda)] = _with_alpha(starts[lmbda].replace(seed=seed), alpha)
        return runs

    def _workdir(self, seed: int, alpha: float, lmbda: float) -> Path:
        arm = ARMS[bool(alpha)] if alpha in (0, self.settings.regularizer.alpha) else f"alpha-{alpha!r}"
        return self.folder / f"seed-{seed}" / f"{arm}-{lmbda!r}"

    def _model(self, seed: int, alpha: float, lmbda: float, step: int) -> Path:
        workdir = Workdir(self._workdir(seed, alpha, lmbda))
        return Path(workdir.model if step == self.settings.num_steps else workdir.snapshot(step))

    def _has_models(self, step: int) -> bool:
        runs = itertools.product(self.seeds, (0.0, *self._alphas), self.lambdas)
        return all(self._model(*each, step).exists() for each in runs)

    def _curve(
        self, source: Source, name: str, folder: Path, seed: int, alpha: float, step: int
    ) -> dict[str, list[float]]:
        suffix = "" if step == self.settings.num_steps else f" step {step}"
        models = [self._model(seed, alpha, lmbda, step) for lmbda in sorted(self.lambdas)]
        contenders = [
            ModelContender(Codec.load(path), f"seed {seed} {path.parent.name}{suffix}", diagnose=False)
            for path in models
        ]
        results = [each["results"] for each in Evaluator(contenders, ["psnr"], folder).run(source, name)]
        return {"bpp": [each["bpp"][0] for each in results], "psnr": [each["psnr-rgb"][0] for each in results]}

    def _compare(self, curves: _Curves, alpha: float, step: int) -> dict[str, Any]:
        seeds: list[dict[str, Any]] = []
        for seed in self.seeds:
            plain, regularized = curves(seed, 0.0, step), curves(seed, alpha, step)
            seeds.append({"seed": seed, "plain": plain, "regularized": regularized})
            try:
                seeds[-1]["bd_rate"] = bd_rate(*plain.values(), *regularized.values())
            except SicError as error:  # Runs that are too short need not make a curve.
                seeds[-1]["problem"] = str(error)
        found = spread([each["bd_rate"] for each in seeds if "bd_rate" in each])
        return {"alpha": alpha, "step": step, "seeds": seeds} | found


def begun(folder: Path) -> Settings | None:
    """The settings of one of an experiment's runs that has a checkpoint, if there is any."""
    return next(
        filter(None, (Workdir(path.parent).begun() for path in sorted(folder.glob("seed-*/*/config.json")))), None
    )


def spread(values: Sequence[float]) -> dict[str, float]:
    """The mean; and of several values, their standard deviation and half of Student's 95 % interval for the mean."""
    if len(values) < 2:
        return {"mean": values[0]} if values else {}
    deviation = statistics.stdev(values)
    margin = float(stats.t.ppf(0.975, len(values) - 1)) * deviation / len(values) ** 0.5
    return {"mean": statistics.fmean(values), "deviation": deviation, "margin": margin}


def _public(spec: str, taken: Collection[str]) -> str:
    """A set's name in results, which are shared, so they hold no absolute path."""
    name = Path(spec).name if Path(spec).is_absolute() else spec
    return f"{name} ({len(taken) + 1})" if name in taken else name


def _at_rate(settings: Settings, lmbda: float) -> Settings:
    loss = dataclasses.replace(settings.loss, lmbda=lmbda)
    # A model to start from has its own width, which the objective sees to.
    return settings.replace(loss=loss, model=settings.model if settings.init_from else loss.sized(settings.model))


def _with_alpha(settings: Settings, alpha: float) -> Settings:
    monitor = settings.regularizer.monitor and alpha > 0
    return settings.replace(regularizer=dataclasses.replace(settings.regularizer, alpha=alpha, monitor=monitor))
