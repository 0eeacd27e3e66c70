"""The files of a run. The workdir may be in a bucket, so each file is written whole and never appended to."""

import json
import os

import jax
from etils import epath

from sic_jax import files
from sic_jax.errors import SicError
from sic_jax.training.settings import Settings


class Workdir:
    def __init__(self, path: files.PathLike) -> None:
        self.remote = "://" in os.fspath(path)
        self.path = epath.Path(path if self.remote else os.path.abspath(os.path.expanduser(path)))
        self.config = self.path / "config.json"
        self.metrics = self.path / "metrics.jsonl"
        self.model = self.path / "model.safetensors"
        self.parent_model = self.path / "init_from.safetensors"
        self.checkpoints = self.path / "checkpoints"

    def create(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SicError(f"cannot make the workdir {self.path}: {error.strerror or error}") from error

    def write(self, file: epath.Path, data: bytes) -> None:
        """Replaces a file at once, on the first host only."""
        if jax.process_index() != 0:
            return
        if self.remote:
            file.write_bytes(data)  # An object appears whole or not at all.
        else:
            files.write_bytes(file, data)

    def read_settings(self) -> Settings | None:
        """The settings of the run that is here, if there is one."""
        if not self.path.is_dir() or not self.config.exists():
            return None
        try:
            return Settings.from_dict(json.loads(self.config.read_text()))
        except (ValueError, SicError) as error:
            raise SicError(f"cannot use {self.config}: {error}") from error

    def write_settings(self, settings: Settings) -> None:
        self.write(self.config, (json.dumps(settings.to_dict(), indent=2) + "\n").encode())

    def changes(self, settings: Settings) -> list[str]:
        """Describes how `settings` differ from the run that is here, and refuses what its state cannot follow."""
        earlier = self.read_settings()
        if earlier is None:
            if self.path.is_dir() and self.model.exists():
                raise SicError(f"{self.model} exists but is not from a run in that folder: choose another --workdir")
            return []
        old, changes = earlier.flat(), []
        for key, value in settings.flat().items():
            was = old.get(key)
            if value == was:
                continue
            if key == "init_from":
                raise SicError(f"the run in {self.path} has init_from={was!r}: name that again, or choose another --workdir")
            fixed = key.startswith("model.") or key in ("objective", "gan.widths", "gan.condition_channels")
            if fixed or (key.endswith(".ema_decay") and bool(value) != bool(was)):
                raise SicError(
                    f"the workdir {self.path} holds a run of a different architecture: its {key} is {was}, "
                    f"not {value}; choose another --workdir"
                )
            changes.append(f"{key} {was!r} -> {value!r}")
        return changes
