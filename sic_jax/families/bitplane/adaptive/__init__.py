"""Adaptive bit-plane SIC: an invertible transform, and a network that chooses which bits each level sends."""

from sic_jax.contracts.family import Family, Kind
from sic_jax.families.bitplane.adaptive.architecture import AdaptiveArchitecture
from sic_jax.families.bitplane.adaptive.scheme import AdaptiveScheme

FAMILY = Family(
    kinds=[Kind(AdaptiveArchitecture, AdaptiveScheme, f"{__name__}.network:AdaptiveNetworks")],
    recipes={"adaptive": f"{__name__}.objective:RECIPE"},
)
