"""Learned perceptual image compression in JAX.

`Codec` turns pictures into `.sic` bytes and back, and `run` runs any command. The subpackages are for building,
training and scoring codecs, and each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sic_jax.errors import SicError, SicWarning

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec

__all__ = ["Codec", "SicError", "SicWarning", "run"]
__version__ = "0.1.0"
_SUBPACKAGES = ("data", "entropy", "evaluation", "layers", "losses", "metrics", "plugins", "training")


def run(*arguments: object) -> None:
    """Runs a `sic` command in this process, as in `run("train", "--config=sic:small")`. Raises if it fails."""
    try:
        status = importlib.import_module("sic_jax.cli.app").main([str(argument) for argument in arguments])
    except SystemExit as stop:  # How argparse reports a mistake, or ends after --help.
        status = stop.code
    if status:
        raise SicError(f"the command ended with status {status}; its last message has the cause")


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `sic info` and `sic truncate` start without JAX.
    if name == "Codec":
        return importlib.import_module("sic_jax.codec.codec").Codec
    if name in _SUBPACKAGES:
        return importlib.import_module(f"sic_jax.{name}")
    raise AttributeError(f"module 'sic_jax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
