"""Checks, reads and writes the files that a command names. `-` is standard input or output."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from sic_jax import files
from sic_jax.errors import SicError


def check_output(output: str | Path, force: bool, inputs: Iterable[str | Path | None] = ()) -> None:
    """Refuses, before any work is done, an output that cannot or must not be written."""
    if output == "-":
        if sys.stdout.isatty():
            raise SicError("standard output is a terminal; name a file or redirect it")
        return
    path = Path(output)
    if path.is_dir():
        raise SicError(f"{output} is a folder; name a file")
    if not path.parent.is_dir():
        raise SicError(f"cannot write {output}: the folder {path.parent} does not exist")
    if path.is_file():
        if any(source and Path(source).exists() and path.samefile(source) for source in inputs):
            raise SicError(f"{output} is also an input; name another output")
        if not force:
            raise SicError(f"{output} exists; add --force to replace it")


def read_input(name: str | Path) -> bytes:
    """A file's content, or standard input for `-`."""
    return sys.stdin.buffer.read() if name == "-" else files.read_bytes(name)


def write_output(name: str | Path, data: bytes) -> None:
    """Writes a file, or standard output for `-`."""
    if name == "-":
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        files.write_bytes(name, data)


@contextlib.contextmanager
def naming(name: str | Path) -> Iterator[None]:
    """Puts a file's name before errors about its content."""
    try:
        yield
    except SicError as error:
        raise SicError(f"{name}: {error}") from error
