"""Orbax checkpoints. The data's position and the random keys follow from the step, so state is all they hold."""

import contextlib
import dataclasses
import sys
import textwrap
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, Self

import jax
import orbax.checkpoint as ocp
from etils import epath

from sic_jax.errors import SicError


class Checkpoints:
    """Saves in the background; a checkpoint counts only once it is whole. Leaving the `with` block waits."""

    def __init__(self, folder: epath.Path, keep: int | None = None, read_only: bool = False) -> None:
        options = ocp.CheckpointManagerOptions(
            max_to_keep=keep, read_only=read_only, create=not read_only, cleanup_tmp_directories=not read_only
        )
        self._folder, self._manager = folder, ocp.CheckpointManager(folder, options=options)

    @property
    def latest(self) -> int | None:
        return self._manager.latest_step()

    def save(self, step: int, state: Any) -> None:
        with _explained(f"cannot save a checkpoint in {self._folder}"):
            self._manager.save(step, args=ocp.args.StandardSave(_by_name(state)), force=True)

    def withdraw(self, step: int) -> None:
        """Deletes one checkpoint. All hosts must call it."""
        with _explained(f"cannot delete a checkpoint in {self._folder}"):
            self._manager.wait_until_finished()
            self._manager.delete(step)

    def check(self) -> None:
        """Raises the error of a save that failed in the background."""
        with _explained(f"cannot save a checkpoint in {self._folder}"):
            self._manager.check_for_errors()

    def restore(self, abstract_state: Any) -> Any:
        """The latest state, laid out like `abstract_state`, whatever devices wrote it."""
        names, path = _by_name(abstract_state), self._folder / str(self.latest)
        with _explained(f"cannot read the checkpoint {path} (if it is damaged, move it away to use the one before)"):
            found = self._manager.restore(self.latest, args=ocp.args.StandardRestore(names))
        return jax.tree.unflatten(jax.tree.structure(abstract_state), [found[name] for name in names])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with _explained(f"cannot save a checkpoint in {self._folder}"):
            self._manager.close()


@contextlib.contextmanager
def _explained(what: str) -> Iterator[None]:
    # Other threads may complain before the error gets here, and long after.
    if not isinstance(sys.unraisablehook, _WithoutLateResults):
        sys.unraisablehook = _WithoutLateResults(sys.unraisablehook)
    try:
        yield
    except Exception as error:  # Orbax and TensorStore report a full disk or damage in many ways.
        raise SicError(f"{what}: {textwrap.shorten(str(error) or type(error).__name__, 300)}") from error


@dataclasses.dataclass(frozen=True)
class _WithoutLateResults:
    """Orbax closes its event loop at the first array that fails, and each of the others then complains of that."""

    report: Callable[[Any], object]

    def __call__(self, event: Any) -> None:
        if not (isinstance(event.exc_value, RuntimeError) and str(event.exc_value) == "Event loop is closed"):
            self.report(event)


def _by_name(state: Any) -> dict[str, Any]:
    """A flat dictionary, so that a checkpoint depends on names alone and not on Python's container types."""
    leaves = jax.tree.leaves_with_path(state)
    return {jax.tree_util.keystr(path, simple=True, separator="-"): leaf for path, leaf in leaves}
