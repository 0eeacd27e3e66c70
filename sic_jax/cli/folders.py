"""Coding every file in a folder in one process."""

import errno
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from sic_jax.cli import progress, text
from sic_jax.errors import SicError, SicWarning


def plan(source: str, found: Sequence[Path], target: str, suffix: str) -> dict[Path, Path]:
    """Each input's output, at the same place below `target`. Inputs that would share one keep their own suffix too."""
    if target == "-" or (Path(target).exists() and not Path(target).is_dir()):
        raise SicError(f"{source} is a folder, so the output must be one too, and {target} is not")
    names = {path: path.relative_to(source).with_suffix(suffix) for path in found}
    uses = Counter(str(name).casefold() for name in names.values())
    return {
        path: Path(target, name.with_name(path.name + suffix) if uses[str(name).casefold()] > 1 else name)
        for path, name in names.items()
    }


def run(outputs: dict[Path, Path], convert: Callable[[Path, Path], None]) -> int:
    """Converts each file. One that fails is named and the rest go on; the exit status then is 1."""
    failed = 0
    taken: set[Path] = set()
    with progress.bar(len(outputs)) as done:
        for path, output in outputs.items():
            with warnings.catch_warnings(record=True) as notes:
                warnings.simplefilter("always", SicWarning)
                try:
                    if output in taken:
                        raise SicError(f"{output} is already the output of another file")
                    taken.add(output)
                    output.parent.mkdir(parents=True, exist_ok=True)
                    convert(path, output)
                except (SicError, OSError, MemoryError) as error:
                    if getattr(error.__cause__ or error, "errno", None) == errno.ENOSPC:
                        raise  # Every other file would fail too.
                    failed += 1
                    text.report("error", _about(path, str(error) or "out of memory"))
            for note in notes:
                text.report("warning", _about(path, str(note.message)))
            done(str(path))
    if failed:
        text.report("error", f"{failed:,} of {len(outputs):,} files failed; the others were written")
    return int(failed > 0)


def _about(path: Path, message: str) -> str:
    return message if str(path) in message else f"{path}: {message}"
