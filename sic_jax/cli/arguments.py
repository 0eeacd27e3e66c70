"""Argument types and checks that several commands share."""

import argparse
import contextlib
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from sic_jax import files
from sic_jax.errors import SicError

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec

Commands = argparse._SubParsersAction


def positive_int(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, got {text!r}")
    return int(text)


def positive_float(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number above 0, got {text!r}")


def add_model(parser: argparse.ArgumentParser, default: str = "bundled") -> None:
    parser.add_argument("--model", metavar="FILE", help=f"a trained model.safetensors, or bundled (default: {default})")


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing output")


def add_skip_existing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--skip-existing", action="store_true", help="skip what is done: an output that is no older than its input"
    )


def load_codec(path: str | None) -> "Codec":
    """Commands call it only after their cheap checks, since a model that is not bundled imports JAX."""
    from sic_jax.codec.codec import Codec

    codec = Codec.load(path)
    if sys.modules.get("jax"):  # A large model on an accelerator compiles its programs.
        from sic_jax import compilation

        compilation.enable_cache()
    return codec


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
