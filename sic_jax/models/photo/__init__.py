"""photo-2's network: an invertible transform, and an adaptive quantiser that chooses which bits each level sends."""

from sic_jax.contracts.family import Family, Kind
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.scheme import AdaptiveScheme

FAMILY = Family(
    kinds=[Kind(AdaptiveArchitecture, AdaptiveScheme, f"{__name__}.network:AdaptiveNetworks")],
    recipes={
        "adaptive": f"{__name__}.objective:RECIPE",
        "adaptive_texture": f"{__name__}.texture_objective:RECIPE",
    },
)
