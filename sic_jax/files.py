"""Finding files, reading them whole, and writing them so that a failure leaves nothing partial."""

import contextlib
import ctypes
import functools
import os
import signal
import stat
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sic_jax import permissions
from sic_jax.errors import SicError

PathLike = str | os.PathLike[str]
# At the top of a disk, and closed to its users.
_SYSTEM_FOLDERS = ("lost+found", "System Volume Information", "$RECYCLE.BIN")
_ENDING_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


class WriteError(SicError):
    """The fault is with the output, so going on to the next input would not help."""


class Survey(NamedTuple):
    """All that is in a folder and below it."""

    files: list[Path]  # With pipes and broken links.
    hidden: list[Path]  # Files and folders. What is in such a folder is not listed.
    repeated: list[Path]  # Links that lead to a folder whose files are listed under another name.
    unreadable: list[OSError]  # One for each folder that cannot be listed.


def survey(folder: PathLike) -> Survey:
    """Follows links. A folder that has several names is listed once, under its own if that is below `folder`."""
    if not Path(folder).is_dir():
        raise SicError(f"{folder} is not a folder")
    found, seen, roots = Survey([], [], [], []), set(), [Path(folder)]
    while roots:
        for parent, folders, names in os.walk(roots.pop(0), onerror=found.unreadable.append):
            if (real := os.path.realpath(parent)) in seen:
                found.repeated.append(Path(parent))
                folders.clear()
                continue
            seen.add(real)
            hidden = {name for name in (*folders, *names) if name.startswith(".") or name in _SYSTEM_FOLDERS}
            folders[:] = sorted(set(folders) - hidden)
            found.hidden.extend(Path(parent, name) for name in hidden)
            found.files.extend(Path(parent, name) for name in names if name not in hidden)
            roots.extend(Path(parent, name) for name in folders if os.path.islink(Path(parent, name)))
    return found._replace(files=sorted(found.files), hidden=sorted(found.hidden))


def find(folder: PathLike, wanted: Callable[[Path], bool]) -> list[Path]:
    """Lists the wanted files in a folder and below it, sorted. Hidden files and folders are left out."""
    found = survey(folder)
    for error in found.unreadable:
        raise SicError(f"cannot read the folder {error.filename}: {error.strerror}") from error
    return [path for path in found.files if not path.is_fifo() and wanted(path)]  # Reading a pipe could wait.


def read_bytes(path: PathLike) -> bytes:
    """Returns a file's content, or raises a `SicError` that names the file."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise SicError(f"cannot read {path}: {error.strerror or error}") from error


def write_bytes(path: PathLike, data: bytes, sources: Sequence[PathLike] = (), *, keep_time: bool = False) -> None:
    """Writes to a temporary file beside `path`, then renames it. A file that is replaced keeps its permissions.

    Either way, it is no more readable than any of `sources`, the files that `data` was made from.
    With `keep_time`, it gets the first one's time.
    """
    target = Path(path)
    try:
        if target.is_char_device() or target.is_fifo():
            target.write_bytes(data)  # A rename would replace /dev/null or a pipe with a plain file.
            return
        target = Path(os.path.realpath(target))  # Write through a link, and keep the link.
        sources = [source for source in sources if os.path.isfile(source)]
        replacing = target.is_file()
        # Nobody else may open the new content of a private file, even for a moment.
        opener = functools.partial(os.open, mode=0o600 if replacing or sources else 0o666)
        with _temporary(target.parent) as temporary:
            with open(temporary, "xb", opener=opener) as file:
                if replacing or sources:
                    mode = permissions.take_over(temporary, target) if replacing else permissions.usual(0o666)
                    permissions.limit(temporary, mode, sources)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if keep_time and sources:
                with contextlib.suppress(OSError):  # Some network disks refuse.
                    status = os.stat(sources[0])
                    os.utime(temporary, ns=(status.st_atime_ns, status.st_mtime_ns))
            temporary.replace(target)
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from error


def make_folder(path: Path, *sources: Path) -> None:
    """Makes a folder, if there is none, that is no more open to others than any of the folders `sources`."""
    with contextlib.suppress(FileExistsError):
        path.mkdir(0o700, parents=True)
        permissions.limit(path, permissions.usual(0o777) | path.stat().st_mode & stat.S_ISGID, sources)


@contextlib.contextmanager
def _temporary(folder: Path) -> Iterator[Path]:
    """A name that is gone afterwards. A signal that would end the process at once waits until then."""
    received: list[int] = []
    # Only the main thread may set a handler. `signal.getsignal` would overlook one that a library set, as JAX does.
    handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    in_main_thread = threading.current_thread() is threading.main_thread()
    held = [number for number in _ENDING_SIGNALS if in_main_thread and not handler(number)]
    path = folder / f".sic-{os.urandom(6).hex()}.tmp"
    with contextlib.ExitStack() as stack:
        stack.callback(lambda: signal.raise_signal(received[0]) if received else None)
        for number in held:
            stack.callback(signal.signal, number, signal.SIG_DFL)
            signal.signal(number, lambda number, frame: received.append(number))
        stack.callback(path.unlink, missing_ok=True)
        yield path
