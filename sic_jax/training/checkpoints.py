"""Orbax checkpoints. The data's position and the random keys follow from the step, so state is all they hold."""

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
        if step != self.latest:
            self._manager.save(step, args=ocp.args.StandardSave(_by_name(state)), force=True)

    def restore(self, abstract_state: Any) -> Any:
        """The latest state, laid out like `abstract_state`, whatever devices wrote it."""
        names = _by_name(abstract_state)
        try:
            found = self._manager.restore(self.latest, args=ocp.args.StandardRestore(names))
        except Exception as error:  # Orbax and TensorStore report damage in many ways.
            raise SicError(
                f"cannot read the checkpoint {self._folder / str(self.latest)} ({type(error).__name__}); "
                "move it away to go on from the one before"
            ) from error
        return jax.tree.unflatten(jax.tree.structure(abstract_state), [found[name] for name in names])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._manager.wait_until_finished()
        self._manager.close()


def _by_name(state: Any) -> dict[str, Any]:
    """A flat dictionary, so that a checkpoint depends on names alone and not on Python's container types."""
    leaves = jax.tree.leaves_with_path(state)
    return {jax.tree_util.keystr(path, simple=True, separator="-"): leaf for path, leaf in leaves}
