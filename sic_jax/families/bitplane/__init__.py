"""Bit-plane SIC, the bundled models' family: a lapped transform whose later levels refine the earlier ones."""

from sic_jax.contracts.family import Family, Kind
from sic_jax.families.bitplane.architecture import BitplaneArchitecture
from sic_jax.families.bitplane.scheme import BitplaneScheme

FAMILY = Family(
    kinds=[Kind(BitplaneArchitecture, BitplaneScheme, f"{__name__}.network:BitplaneNetworks")],
    recipes={"bitplane": f"{__name__}.objective:RECIPE"},
)
