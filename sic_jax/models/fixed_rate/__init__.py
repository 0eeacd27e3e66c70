"""CompressAI's three codecs for one rate, on which the regulariser's paper builds."""

from sic_jax.contracts.family import Family, Kind
from sic_jax.models.fixed_rate.architecture import BaselineArchitecture
from sic_jax.models.fixed_rate.scheme import BaselineScheme

FAMILY = Family(
    kinds=[Kind(BaselineArchitecture, BaselineScheme, f"{__name__}.network:BaselineNetworks")],
    recipes={"baseline": f"{__name__}.objective:RECIPE"},
    importer=f"{__name__}.importer:IMPORTER",
)
