"""Finding files, reading them whole, and writing them so that a failure leaves nothing partial."""

import os
import secrets
import warnings
from collections.abc import Callable
from pathlib import Path

from sic_jax.errors import SicError, SicWarning

PathLike = str | os.PathLike[str]


class WriteError(SicError):
    """The fault is with the output, so going on to the next input would not help."""


def find(folder: PathLike, wanted: Callable[[Path], bool]) -> list[Path]:
    """Lists the wanted files in a folder and below it, sorted. Hidden files and folders are left out."""
    if not Path(folder).is_dir():
        raise SicError(f"{folder} is not a folder")

    def skip(error: OSError) -> None:
        warnings.warn(f"skipped: {error}", SicWarning, stacklevel=1)

    paths: list[Path] = []
    seen = set()
    for parent, folders, names in os.walk(Path(folder), onerror=skip, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()  # A link leads here a second time.
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        visible = (Path(parent, name) for name in names if not name.startswith("."))
        paths.extend(path for path in visible if not path.is_fifo() and wanted(path))  # Reading a pipe could wait.
    return sorted(paths)


def read_bytes(path: PathLike) -> bytes:
    """Returns a file's content, or raises a `SicError` that names the file."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise SicError(f"cannot read {path}: {error.strerror or error}") from error


def write_bytes(path: PathLike, data: bytes) -> None:
    """Writes to a temporary file beside `path`, then renames it."""
    target = Path(path)
    try:
        if target.is_char_device() or target.is_fifo():
            target.write_bytes(data)  # A rename would replace /dev/null or a pipe with a plain file.
            return
        target = Path(os.path.realpath(target))  # Write through a link, and keep the link.
        temporary = target.parent / f".sic-{secrets.token_hex(6)}.tmp"
        try:
            with temporary.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from error
