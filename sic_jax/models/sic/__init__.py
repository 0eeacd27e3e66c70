"""Synonymous Image Compression (Liang et al., 2025): the Swin codec, and its GAN stage.

To change one part, extend `SicArchitecture`, `Sic` and `SicNetworks`, and call `plugins.register_variant`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sic_jax.contracts.family import Family, Kind
from sic_jax.models.sic.architecture import SicArchitecture
from sic_jax.models.sic.scheme import SicScheme

if TYPE_CHECKING:
    from sic_jax.models.sic.network import Sic, SicNetworks

__all__ = ["Sic", "SicArchitecture", "SicNetworks"]

FAMILY = Family(
    kinds=[Kind(SicArchitecture, SicScheme, f"{__name__}.network:SicNetworks")],
    recipes={"sic": f"{__name__}.objective:RECIPE", "sic_gan": f"{__name__}.gan_objective:RECIPE"},
    importer=f"{__name__}.importer:IMPORTER",
)


def __getattr__(name: str) -> Any:
    if name in __all__:  # The networks import JAX, and coding with a bundled model does not.
        return getattr(importlib.import_module(f"{__name__}.network"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
