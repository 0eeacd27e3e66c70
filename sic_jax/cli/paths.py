"""Checks, reads and writes the files that a command names. `-` is standard input or output."""

import contextlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sic_jax import files
from sic_jax.coding.bitstream import container
from sic_jax.errors import SicError

Name = str | Path


class Content(NamedTuple):
    """A type of output that is no picture. No flag writes it under a picture's suffix, or over another type."""

    name: str
    signature: bytes  # A pattern for the first bytes.

    def starts(self, path: Name) -> bool:
        with open(path, "rb") as file:
            return bool(re.match(self.signature, file.read(16), re.DOTALL))


CODED = Content(".sic", re.escape(container.MAGIC))
MODEL = Content("model", rb"....\0\0\0\0\{")


def is_folder(name: str) -> bool:
    return name not in ("-", "") and Path(name).is_dir()


def is_file(name: Name) -> bool:
    return name != "-" and os.path.isfile(name)


def check_output(
    output: Name,
    force: bool,
    inputs: Iterable[Name | None] = (),
    holds: Content | None = None,
    mark: bytes | None = None,
) -> None:
    """Refuses, before any work is done, an output that cannot or must not be written.

    --force is advised only for a file that is empty, or that has the `mark` of one that the command can make again.
    """
    if output == "-":
        if sys.stdout.isatty():
            raise SicError("standard output is a terminal; name a file or redirect it")
        return
    path = Path(output)
    if path.is_dir():
        raise SicError(f"{output} is a folder; name a file")
    if not path.parent.is_dir():
        raise SicError(f"cannot write {output}: the folder {path.parent} does not exist")
    if path.is_file() and any(source and Path(source).exists() and path.samefile(source) for source in inputs):
        raise SicError(f"{output} is also an input; name another output")
    if holds:
        _check_type(path, holds)
    if path.is_file() and not force:
        if not path.stat().st_size or (mark and mark in files.read_bytes(path)):
            raise SicError(f"{output} exists; add --force to replace it")
        raise SicError(f"{output} exists, and may be an only copy, which --force would destroy: name another output")


def _check_type(path: Path, holds: Content) -> None:
    from sic_jax.pictures import kinds

    if path.is_file() and path.stat().st_size and not holds.starts(path):
        raise SicError(f"{path} exists and is not a {holds.name} file, so no flag replaces it; name another output")
    for name in (path, Path(os.path.realpath(path))):
        if (found := kinds.of_path(name)).kind is not kinds.Kind.OTHER:
            raise SicError(f"{name} is a name for a {found.name} file, and the output is a {holds.name} file")


def read_input(name: Name) -> bytes:
    """A file's content, or standard input for `-`."""
    return sys.stdin.buffer.read() if name == "-" else files.read_bytes(name)


def write_output(name: Name, data: bytes, sources: Sequence[Name] = (), *, keep_time: bool = False) -> None:
    """Writes standard output for `-`, and otherwise a file, as `files.write_bytes` does."""
    if name == "-":
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        files.write_bytes(name, data, ["/dev/stdin" if each == "-" else each for each in sources], keep_time=keep_time)


@contextlib.contextmanager
def naming(name: Name) -> Iterator[None]:
    """Puts a file's name before errors about its content."""
    try:
        yield
    except SicError as error:
        raise SicError(f"{name}: {error}") from error
