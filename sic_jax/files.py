"""Finding files, reading them whole, and writing them so that a failure leaves nothing partial."""

import contextlib
import functools
import os
import stat
import warnings
from collections.abc import Callable
from pathlib import Path

from sic_jax.errors import SicError, SicWarning

PathLike = str | os.PathLike[str]
_ACCESS_LIST = "system.posix_acl_access"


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
    """Writes to a temporary file beside `path`, then renames it. A file that is replaced keeps its permissions."""
    target = Path(path)
    try:
        if target.is_char_device() or target.is_fifo():
            target.write_bytes(data)  # A rename would replace /dev/null or a pipe with a plain file.
            return
        target = Path(os.path.realpath(target))  # Write through a link, and keep the link.
        temporary = target.parent / f".sic-{os.urandom(6).hex()}.tmp"
        try:
            replacing = target.is_file()
            # Nobody else may open the new content of a private file, even for a moment.
            with open(temporary, "xb", opener=functools.partial(os.open, mode=0o600 if replacing else 0o666)) as file:
                if replacing:
                    _copy_permissions(target, temporary)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from error


def _copy_permissions(old: Path, new: Path) -> None:
    """As far as the system and the user's rights allow: only root can give a file away, and FAT has no modes."""
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with contextlib.suppress(OSError, AttributeError):
            os.chown(new, owner, group)
    with contextlib.suppress(OSError, AttributeError):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    with contextlib.suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode))
