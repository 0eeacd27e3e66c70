"""Sorts all that is in a folder into what a command takes and what it leaves out, so that no file goes unmentioned."""

import os
import stat
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from sic_jax import files
from sic_jax.cli import paths, text
from sic_jax.errors import SicError
from sic_jax.pictures import kinds

_CODED, _BROKEN = ".sic files", "broken links or closed files"


class Inventory:
    """Made by `Inventory.of_pictures` or `Inventory.of_coded_files`."""

    def __init__(self, folder: str, wanted: str, sort: Callable[[Path], tuple[str, bool] | None]) -> None:
        """`sort` gives None for a file to take. Otherwise it gives a kind, and whether to omit it is a fault."""
        found = files.survey(folder)
        self.wanted, self._repeated, self._unreadable = wanted, found.repeated, found.unreadable
        self.taken: list[Path] = []
        self._left_out: dict[tuple[str, bool], list[Path]] = defaultdict(list)
        for path in found.files:
            kind = _irregular(path) or sort(path)
            (self._left_out[kind] if kind else self.taken).append(path)
        if hidden := [path for each in found.hidden for path in _below(each)]:
            self._left_out["hidden files", False] = hidden
        self.total = len(self.taken) + sum(map(len, self._left_out.values()))
        if not self.taken:
            self.report()
            raise SicError(f"{folder} holds no {wanted}" + " that can be read" * self.has_faults)

    @classmethod
    def of_pictures(cls, folder: str) -> "Inventory":
        def sort(path: Path) -> tuple[str, bool] | None:
            found = kinds.of_path(path)
            if found.kind is kinds.Kind.UNREADABLE:
                return f"{found.name} files", True
            return None if found.kind is kinds.Kind.PICTURE else (_plural(path), False)

        return cls(folder, "pictures", sort)

    @classmethod
    def of_coded_files(cls, folder: str) -> "Inventory":
        return cls(folder, _CODED, lambda path: None if _is_coded(path) else (_plural(path), False))

    @property
    def has_faults(self) -> bool:
        """Whether something that the command should have taken was left out."""
        return bool(self._unreadable) or any(fault for _, fault in self._left_out)

    def report(self) -> None:
        for (kind, fault), names in sorted(self._left_out.items(), key=lambda item: item[0][::-1]):
            share = f"{len(names):,} of {self.total:,} files, as {kind}"
            if fault:
                text.report("error", f"left out {share}, which cannot be read: {text.first_few(names)}")
            else:
                print(text.printable(f"Left out {share}: {text.first_few(names)}"), file=sys.stderr)
        if self._repeated:
            links = f"{len(self._repeated):,} link{'s' * (len(self._repeated) > 1)}"
            line = f"Left out {links} to what is taken under another name: {text.first_few(self._repeated)}"
            print(text.printable(line), file=sys.stderr)
        for error in self._unreadable:
            text.report("error", f"cannot read the folder {error.filename}: {error.strerror}")


def _irregular(path: Path) -> tuple[str, bool] | None:
    try:
        return None if stat.S_ISREG(path.stat().st_mode) else ("pipes or devices", False)
    except OSError:
        return _BROKEN, True


def _is_coded(path: Path) -> bool:
    return path.suffix.lower() == ".sic" or (os.access(path, os.R_OK) and paths.CODED.starts(path))


def _plural(path: Path) -> str:
    if _is_coded(path):
        return _CODED
    return {kinds.Kind.VIDEO: "videos", kinds.Kind.OTHER: "other files"}.get(kinds.of_path(path).kind, "pictures")


def _below(path: Path) -> list[Path]:
    """A folder's files. One that is a link, or is closed, counts as one."""
    if os.path.islink(path) or not os.path.isdir(path) or not os.access(path, os.R_OK):
        return [path]
    return sorted(Path(parent, name) for parent, _, names in os.walk(path) for name in names)
