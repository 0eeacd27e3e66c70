"""Reading whole files, and writing them so that a failure leaves nothing partial."""

import os
import secrets
from pathlib import Path

from sic_jax.errors import SicError

PathLike = str | os.PathLike[str]


class WriteError(SicError):
    """The fault is with the output, so going on to the next input would not help."""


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
