"""Bit-plane SIC, the bundled models' family: a lapped transform whose later levels refine the earlier ones."""

from sic_jax.contracts.family import Family, Kind
from sic_jax.families.bitplane.adaptive.architecture import AdaptiveArchitecture
from sic_jax.families.bitplane.adaptive.scheme import AdaptiveScheme
from sic_jax.families.bitplane.architecture import BitplaneArchitecture
from sic_jax.families.bitplane.scheme import BitplaneScheme

FAMILY = Family(
    kinds=[
        Kind(BitplaneArchitecture, BitplaneScheme, f"{__name__}.network:BitplaneNetworks"),
        Kind(AdaptiveArchitecture, AdaptiveScheme, f"{__name__}.adaptive.network:AdaptiveNetworks"),
    ],
    recipes={
        "bitplane": f"{__name__}.objective:RECIPE",
        "adaptive": f"{__name__}.adaptive.objective:RECIPE",
        "adaptive_texture": f"{__name__}.adaptive.texture_objective:RECIPE",
    },
)
