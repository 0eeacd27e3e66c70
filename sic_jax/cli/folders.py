"""Coding every file in a folder in one process."""

import errno
import os
import stat
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from sic_jax.cli import progress, text
from sic_jax.errors import SicError, SicWarning


class Sizes(NamedTuple):
    """The bytes that one input had, and that were written for it."""

    before: int
    after: int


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


def is_done(source: str | Path, outputs: Sequence[str | Path]) -> bool:
    """Whether an earlier run wrote these outputs from the input as it is now."""
    if "-" in (source, *outputs):
        return False
    try:
        changed, found = os.stat(source).st_mtime_ns, [os.stat(output) for output in outputs]
    except OSError:
        return False
    fresh = all(stat.S_ISREG(each.st_mode) and each.st_size and each.st_mtime_ns >= changed for each in found)
    return fresh and not any(os.path.samefile(source, output) for output in outputs)


def run(outputs: dict[Path, Path], convert: Callable[[Path, Path], Sizes | None]) -> int:
    """Converts each file, or skips it if `convert` gives None. One that fails is named and the rest go on.

    The exit status then is 1.
    """
    results: list[Sizes | None] = []
    failed = 0
    taken: set[Path] = set()
    try:
        with progress.bar(len(outputs)) as done:
            for path, output in outputs.items():
                with warnings.catch_warnings(record=True) as notes:
                    warnings.simplefilter("always", SicWarning)
                    try:
                        if output in taken:
                            raise SicError(f"{output} is already the output of another file")
                        taken.add(output)
                        output.parent.mkdir(parents=True, exist_ok=True)
                        results.append(convert(path, output))
                    except (SicError, OSError, MemoryError) as error:
                        if getattr(error.__cause__ or error, "errno", None) == errno.ENOSPC:
                            raise  # Every other file would fail too.
                        failed += 1
                        text.report("error", _about(path, str(error) or "out of memory"))
                for message in dict.fromkeys(str(note.message) for note in notes):
                    text.report("warning", _about(path, message))
                done(str(path))
    finally:
        _summarise(results, len(outputs))
    if failed:
        text.report("error", f"{failed:,} of {len(outputs):,} files failed")
    return int(failed > 0)


def _summarise(results: Sequence[Sizes | None], total: int) -> None:
    if written := [sizes for sizes in results if sizes]:
        before, after = map(sum, zip(*written, strict=True))
        sizes = f"{before:,} bytes before, {after:,} after ({after / before:.1%})"
        print(f"Wrote {len(written):,} of {total:,} files: {sizes}", file=sys.stderr)
    if skipped := len(results) - len(written):
        print(f"Skipped {skipped:,} of {total:,} files, which were already done", file=sys.stderr)


def _about(path: Path, message: str) -> str:
    return message if str(path) in message else f"{path}: {message}"
