"""Remembers what made each output, so that a later run need not do the work again to find out.

An entry is a checksum of contents, with no names, so it holds wherever the files are moved. The ledger is in the user's
own folder, and may be lost or deleted at any time: that costs time, and never gives a wrong answer.
"""

import contextlib
import hashlib
import os
from pathlib import Path

# What can go wrong where there is no home folder, or one that cannot be written.
_NO_LEDGER = (OSError, RuntimeError)


def entry(*facts: bytes) -> bytes:
    return hashlib.sha256(b"".join(hashlib.sha256(fact).digest() for fact in facts)).digest()[:16]


def add(new: bytes) -> None:
    with contextlib.suppress(*_NO_LEDGER):
        _page(new).parent.mkdir(0o700, parents=True, exist_ok=True)
        with _page(new).open("ab") as file:
            file.write(new)


def has(wanted: bytes) -> bool:
    with contextlib.suppress(*_NO_LEDGER):
        return wanted in _page(wanted).read_bytes()
    return False


def _page(key: bytes) -> Path:
    """One of 256 files, so that a look-up reads little."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "sic_jax", key[:1].hex())
