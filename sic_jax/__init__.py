"""Learned perceptual image compression in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from sic_jax.errors import SicError, SicWarning

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec

__all__ = ["Codec", "SicError", "SicWarning"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `sic info` and `sic truncate` start without JAX.
    if name == "Codec":
        return importlib.import_module("sic_jax.codec.codec").Codec
    raise AttributeError(f"module 'sic_jax' has no attribute {name!r}")
