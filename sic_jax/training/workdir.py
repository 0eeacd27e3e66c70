"""The files of a run, in a folder or in a bucket."""

import contextlib
import json
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np
import orbax.checkpoint as ocp
from etils import epath

from sic_jax import files
from sic_jax.codec import families, model_file
from sic_jax.contracts.model import Model
from sic_jax.contracts.settings import FIXED, Lasting
from sic_jax.errors import SicError
from sic_jax.training.settings import Settings

_ELSEWHERE = "choose another --workdir"
# A name and its shape, in a row of parameters.txt.
_PARAMETER = re.compile(r"^\| (\S+) +\| (\(.*?\))", re.MULTILINE)
_PAUSES = (0.2, 1.0, 5.0)  # Seconds before each further try at a bucket.


def locate(path: files.PathLike) -> epath.Path:
    """A local path, made absolute, or one in a bucket."""
    text = os.fspath(path)
    if "://" not in text:
        return epath.Path(os.path.abspath(os.path.expanduser(text)))
    if not text.startswith("gs://"):
        raise SicError(f"{text} is neither a local path nor a gs:// one")
    return epath.Path(text)


class Workdir:
    def __init__(self, path: files.PathLike) -> None:
        self.remote = "://" in os.fspath(path)
        self.path = locate(path)
        self.config = self.path / "config.json"
        self.preset = self.path / "preset.txt"
        self.metrics = self.path / "metrics.jsonl"
        self.model = self.path / model_file.IN_WORKDIR
        self.parent_model = self.path / "init_from.safetensors"
        self.parameters = self.path / "parameters.txt"
        self.checkpoints = self.path / "checkpoints"

    def snapshot(self, step: int) -> epath.Path:
        return self.path / f"step-{step}.safetensors"

    @contextlib.contextmanager
    def claim(self, *data: str) -> Iterator[None]:
        """Makes the folder and, where it can be locked, keeps other runs out of it.

        It will hold some of the run's pictures, so a new one is no more open than those of `data` that are folders.
        """
        folders = [Path(each) for each in map(os.path.expanduser, data) if os.path.isdir(each)]
        try:
            if folders and not self.remote:
                files.make_folder(Path(self.path), *folders)
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SicError(f"cannot make the workdir {self.path}: {error.strerror or error}") from error
        if self.remote or jax.process_index() != 0 or sys.platform == "win32":
            yield
            return
        import fcntl

        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            with contextlib.suppress(OSError):  # Some network file systems have no locks.
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError as error:
                    raise SicError(f"another run is using {self.path}: wait for it, or {_ELSEWHERE}") from error
            yield
        finally:
            os.close(descriptor)

    def write(self, file: epath.Path, data: bytes) -> None:
        """Replaces a file at once, on the first host only."""
        if jax.process_index() != 0:
            return
        if self.remote:
            _insist(lambda: file.write_bytes(data), f"cannot write {file}")  # It appears whole or not at all.
        else:
            files.write_bytes(file, data)

    def remove(self, file: epath.Path) -> None:
        _insist(lambda: file.unlink(missing_ok=True), f"cannot remove {file}")

    def read_settings(self) -> Settings | None:
        """The settings of the run that is here, if there is one."""
        if not self.path.is_dir() or not self.config.exists():
            return None
        try:
            return Settings.from_dict(json.loads(self.config.read_text()))
        except (ValueError, SicError) as error:
            raise SicError(f"cannot use {self.config}: {error}") from error

    def begun(self) -> Settings | None:
        """The settings of the run that is here, if it has a checkpoint."""
        return self.read_settings() if self.latest_step() else None

    def read_preset(self) -> str | None:
        """The CONFIG:PRESET that the run was made from, if it says."""
        return self.preset.read_text().strip() if self.preset.exists() else None

    def write_settings(self, settings: Settings) -> None:
        self.write(self.config, (json.dumps(settings.to_dict(), indent=2) + "\n").encode())

    def write_model(self, model: Model) -> None:
        """Keeps a model that is already here under another name, since files made with it need it."""
        if jax.process_index() != 0:
            return
        if self.model.exists():
            data = self.model.read_bytes()
            try:
                earlier = model_file.from_bytes(data, str(self.model))
            except SicError:
                pass  # A damaged file is of no use to anyone.
            else:
                if earlier.arch == model.arch and jax.tree.all(
                    jax.tree.map(np.array_equal, earlier.params, model.params)
                ):
                    return
                if earlier.fingerprint != model.fingerprint:
                    self.write(self.path / model_file.earlier_name(earlier.fingerprint), data)
        self.write(self.model, model_file.to_bytes(model))

    def latest_step(self) -> int:
        """The step of the last whole checkpoint, or 0."""
        return max(ocp.utils.checkpoint_steps(self.checkpoints), default=0) if self.checkpoints.is_dir() else 0

    def continued(self, settings: Settings) -> Settings:
        """`settings`, as their recipe adapts them to the run that is here."""
        earlier = self.read_settings()
        if earlier is None or earlier.objective != settings.objective:
            return settings
        return families.recipe(settings.objective).continued(settings, earlier, self.latest_step())

    def check_parameters(self, overview: str) -> None:
        """Refuses other layers than those of the run that is here, as after an edit to a plugin."""
        if not self.latest_step() or not self.parameters.exists():
            return
        old, new = (dict(_PARAMETER.findall(text)) for text in (self.parameters.read_text(), overview))
        for name in sorted(old.keys() | new.keys()) if old and new else ():
            if (was := old.get(name, "absent")) != (now := new.get(name, "absent")):
                raise SicError(f"{self.path} holds a run of other layers: its {name} is {was}, not {now}; {_ELSEWHERE}")

    def changes(self, settings: Settings) -> list[str]:
        """Describes how `settings` differ from the run that is here, and refuses what would lose or break it."""
        earlier, step = self.read_settings(), self.latest_step()
        if earlier is None and (step or (self.path.is_dir() and self.metrics.exists())):
            raise SicError(f"{self.path} holds another program's logs or checkpoints: choose another --workdir")
        if earlier is None or not step:
            if self.path.is_dir() and self.model.exists():
                raise SicError(
                    f"{self.path} holds a model but no checkpoint to resume from: choose another --workdir, "
                    "with --config.init_from to start from that model"
                )
            return []
        old, changes = {entry.name: entry for entry in earlier.entries()}, []
        for key, value, section, marks in settings.entries():
            was = old[key].value  # The objective comes first, and decides which other keys there are.
            if value == was:
                continue
            difference = f"its {key} is {was!r}, not {value!r}"
            lasting = [FIXED] if key.startswith("model.") else [mark for mark in marks if isinstance(mark, Lasting)]
            if any(mark.part(section, value) != mark.part(old[key].section, was) for mark in lasting):
                raise SicError(
                    f"{self.path} holds a run of a different architecture or plan: {difference}; {_ELSEWHERE}"
                )
            if key == "init_from":
                raise SicError(f"{self.path} holds a run with another start: {difference}; {_ELSEWHERE}")
            if step >= settings.num_steps and key != "num_steps":
                raise SicError(f"{self.path} holds a finished run, and {difference}; raise num_steps or {_ELSEWHERE}")
            changes.append(f"{key} {was!r} -> {value!r}")
        return changes


def _insist(action: Callable[[], object], failure: str) -> None:
    for pause in (*_PAUSES, None):
        try:
            action()
            return
        except Exception as error:  # Storage libraries have errors of their own.
            if pause is None:
                raise SicError(f"{failure}: {error}") from error
            time.sleep(pause)
