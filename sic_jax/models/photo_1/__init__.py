"""photo-1's network, bit-plane SIC: a lapped transform whose later levels refine the earlier ones."""

from sic_jax.contracts.family import Family, Kind
from sic_jax.models.photo_1.architecture import BitplaneArchitecture
from sic_jax.models.photo_1.scheme import BitplaneScheme

FAMILY = Family(
    kinds=[Kind(BitplaneArchitecture, BitplaneScheme, f"{__name__}.network:BitplaneNetworks")],
    recipes={"bitplane": f"{__name__}.objective:RECIPE"},
)
