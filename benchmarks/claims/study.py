"""Training and scoring through the `sic` commands. Finished work is never done again."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sic_jax.cli import app

# A result file's columns, each as [seeds, settings].
Scores = dict[str, np.ndarray]


def sic(*arguments: object) -> None:
    if status := app.main([str(argument) for argument in arguments]):
        raise SystemExit(status)


@dataclasses.dataclass(frozen=True)
class Study:
    folder: Path
    train_data: str
    test_data: str
    seeds: Sequence[int]
    flags: Sequence[str] = ()

    def train(self, config: str, name: str, *changes: str, parents: Sequence[Path] = ()) -> list[Path]:
        """A model file for each seed. `changes` are KEY=VALUE, and `parents` gives each seed's `init_from`."""
        models = []
        for index, seed in enumerate(self.seeds):
            start = [f"init_from={parents[index]}"] if parents else []
            flags = [f"--config.{change}" for change in (f"seed={seed}", *start, *changes)]
            models.append(self.run(config, f"{name}-seed-{seed}", *flags, *self.flags))
        return models

    def run(self, config: str, name: str, *flags: str) -> Path:
        data = f"--config.data.train={self.train_data}", "--config.data.eval="
        sic("train", f"--config={config}", f"--workdir={self.folder / name}", *data, *flags)
        return self.folder / name / "model.safetensors"

    def score(self, models: Sequence[Path], *options: object) -> Scores:
        """`sic eval` of each seed's model on the test data."""
        results = []
        for model in models:
            name, folder = model.parent.name, model.parent.parent / "results"
            command = [self.test_data, "--model", model, *options]
            # What the scores depend on, kept beside them so that they are reused only while it stays the same.
            asked = repr([_digest(part) if isinstance(part, Path) else part for part in command])
            path, record = folder / f"{name}.json", model.parent / "scored.txt"
            if not (path.exists() and record.exists() and record.read_text() == asked):
                sic("eval", *command, "--name", name, "--output", folder, "--force")
                record.write_text(asked)
            results.append(json.loads(path.read_bytes())["results"])
        return {column: np.array([each[column] for each in results]) for column in results[0]}


def _digest(model: Path) -> str:
    return hashlib.sha256(model.read_bytes()).hexdigest()
