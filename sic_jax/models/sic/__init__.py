"""Synonymous Image Compression (Liang et al., 2025): the Swin codec, and its GAN stage."""

from sic_jax.contracts.family import Family, Kind
from sic_jax.models.sic.architecture import SicArchitecture
from sic_jax.models.sic.scheme import SicScheme

FAMILY = Family(
    kinds=[Kind(SicArchitecture, SicScheme, f"{__name__}.network:SicNetworks")],
    recipes={"sic": f"{__name__}.objective:RECIPE", "sic_gan": f"{__name__}.gan_objective:RECIPE"},
    importer=f"{__name__}.importer:IMPORTER",
)
