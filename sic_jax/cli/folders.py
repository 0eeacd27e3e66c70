"""Converts every file in a folder, and says what became of each."""

import contextlib
import errno
import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from sic_jax import files
from sic_jax.cli import progress, text, workers
from sic_jax.cli.conversion import Conversion, Remark, Result
from sic_jax.cli.inventory import Inventory
from sic_jax.errors import SicError
from sic_jax.pictures import kinds


def check_target(source: str, target: str, advice: str = "") -> None:
    """`advice` is for a name with a picture's suffix."""
    start = f"{source} is a folder, so the output must be one too"
    if target == "-" or (Path(target).exists() and not Path(target).is_dir()):
        raise SicError(f"{start}, and {target} is not")
    if not (Path(target).is_dir() or target.endswith("/")) and kinds.of_path(Path(target)).kind is kinds.Kind.PICTURE:
        raise SicError(f"{start}, and {target} is a name for one picture{advice}")


def run(conversion: Conversion, inventory: Inventory, suffix: str) -> int:
    """A file that fails is named, and the rest go on. The exit status then is 1."""
    source, target = Path(conversion.args.input), Path(conversion.args.output)
    summary, outputs, taken = _Summary(inventory), {}, set()
    for path, name in _names(source, inventory.taken, suffix).items():
        if name in taken:
            summary.fail(path, f"{target / name} is already the output of another file")
        else:
            taken.add(name)
            outputs[path] = target / name
    files.make_folder(target, source)
    for folder in sorted({parent for name in taken for parent in name.parents}):
        with contextlib.suppress(OSError):  # Each of its files then fails, and names it.
            files.make_folder(target / folder, source / folder)
    try:
        with (
            workers.outcomes(conversion, outputs, conversion.args.jobs) as outcomes,
            progress.bar(len(outputs)) as done,
        ):
            for outcome in outcomes:
                _finish(conversion, outcome, summary)
                done(str(outcome.source))
    finally:
        summary.report()
    return int(summary.failed > 0 or inventory.has_faults)


def _names(source: Path, found: Sequence[Path], suffix: str) -> dict[Path, Path]:
    """Each input's place below the output folder. Inputs that would share one keep their own suffix too."""
    names = {path: path.relative_to(source).with_suffix(suffix) for path in found}
    uses = Counter(str(name).casefold() for name in names.values())
    return {
        path: name.with_name(path.name + suffix) if uses[str(name).casefold()] > 1 else name
        for path, name in names.items()
    }


def _finish(conversion: Conversion, outcome: workers.Outcome, summary: "_Summary") -> None:
    for message in outcome.warnings:
        text.report("warning", _about(outcome.source, message))
    if not outcome.result:
        summary.fail(outcome.source, outcome.error)
        return
    try:
        conversion.write(outcome.source, outcome.result)
    except files.WriteError as error:
        if getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise  # Every other file would fail too.
        summary.fail(outcome.source, str(error))
    else:
        summary.add(outcome.source, outcome.result)


class _Summary:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self.failed = self._written = self._skipped = self._before = self._after = 0
        self._remarks: dict[str, dict[Path, Remark]] = defaultdict(dict)

    def fail(self, path: Path, message: str) -> None:
        self.failed += 1
        text.report("error", _about(path, message))

    def add(self, path: Path, result: Result) -> None:
        if not result.contents:
            self._skipped += 1
            return
        self._written += 1
        self._before += result.before
        self._after += sum(map(len, result.contents.values()))
        for remark in result.remarks:
            self._remarks[remark.template][path] = remark

    def report(self) -> None:
        inventory, of_all = self._inventory, f"of {self._inventory.total:,} files"
        if self._written:
            sizes = f"{self._before:,} bytes before, {self._after:,} after ({self._after / self._before:.1%})"
            print(f"Wrote {self._written:,} {of_all}: {sizes}", file=sys.stderr)
        if self._skipped:
            print(f"Skipped {self._skipped:,} {of_all}, which were already done", file=sys.stderr)
        if waiting := len(inventory.taken) - self._written - self._skipped - self.failed:
            print(f"Stopped with {waiting:,} {of_all} still to do", file=sys.stderr)
        for remarks in self._remarks.values():
            details = dict.fromkeys(detail for remark in remarks.values() for detail in remark.details)
            whose = f"{len(remarks):,} of {len(inventory.taken):,} {inventory.wanted} ({text.first_few([*remarks])})"
            next(iter(remarks.values()))._replace(details=tuple(details)).report(whose)
        inventory.report()
        if self.failed:
            text.report("error", f"{self.failed:,} {of_all} failed")


def _about(path: Path, message: str) -> str:
    return message if str(path) in message else f"{path}: {message}"
