"""Downloads a file of a known hash: once among many processes, and from where an earlier attempt stopped."""

import hashlib
import http.client
import urllib.request
from pathlib import Path

import filelock

from sic_jax.errors import SicError
from sic_jax.progress import Bar

_TIMEOUT_SECONDS = 30
_ATTEMPTS = 4


def fetch(url: str, path: Path, size: int, sha256: str) -> None:
    """`path` appears only once it is whole and right. Raises a `SicError` that holds only the cause."""
    part = path.with_name(f"{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(path.with_name(f"{path.name}.lock")):
            if path.exists():
                return
            resumed = part.exists()
            _complete(url, part, size)
            if resumed and _digest(part) != sha256:  # The fault may lie in what was there before.
                part.unlink()
                _complete(url, part, size)
            if _digest(part) != sha256:
                part.unlink()
                raise SicError("what arrived has the wrong SHA-256")
            part.replace(path)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise SicError(str(getattr(error, "reason", error))) from error


def _complete(url: str, part: Path, size: int) -> None:
    """Tries again only while each attempt brings something."""
    for _ in range(_ATTEMPTS):
        if (held := _length(part)) >= size:
            return
        try:
            _append(url, part, size)
        except (OSError, http.client.HTTPException):
            if _length(part) <= held:
                raise
    if _length(part) < size:
        raise SicError(f"it stopped after {_length(part):,} of {size:,} bytes, and will go on from there next time")


def _append(url: str, part: Path, size: int) -> None:
    held = _length(part)
    request = urllib.request.Request(url, headers={"Range": f"bytes={held}-"} if held else {})
    with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
        held *= response.status == http.HTTPStatus.PARTIAL_CONTENT  # Otherwise the whole file comes.
        with part.open("ab" if held else "wb") as file, Bar(size, f"bytes of {part.stem}", done=held, lines=10) as bar:
            while file.tell() <= size and (chunk := response.read1(1 << 20)):
                file.write(chunk)
                bar.update(file.tell())


def _length(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
