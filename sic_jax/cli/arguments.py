"""Argument types and flags that several commands share."""

import argparse
import contextlib
import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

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
    parser.add_argument(
        "--model", metavar="MODEL", help=f"a model file, a run's workdir, or bundled[:NAME] (default: {default})"
    )
    add_plugin(parser)


def add_plugin(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plugin",
        action="append",
        default=[],
        metavar="FILE_OR_MODULE",
        help="Python code to run first, which defines a model of your own; may be repeated",
    )


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing output")


def load_plugins(plugins: Sequence[str]) -> None:
    if plugins:
        from sic_jax.plugins import load

        load(*plugins)


def load_codec(path: str | None, plugins: Sequence[str] = ()) -> "Codec":
    """Commands call it only after their cheap checks, since a model that is not bundled imports JAX."""
    from sic_jax.codec.codec import Codec

    load_plugins(plugins)
    codec = Codec.load(path)
    if sys.modules.get("jax"):  # A large model on an accelerator compiles its programs.
        from sic_jax import compilation

        compilation.enable_cache()
    return codec
