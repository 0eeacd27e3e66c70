"""Conditional perceptual compression (Xu et al.): codecs that keep a label or a map, and their judges."""

from sic_jax.contracts.family import Family, Kind
from sic_jax.models.conditional.architecture import JudgeArchitecture, LabelArchitecture, SegmentationArchitecture
from sic_jax.models.conditional.scheme import LabelScheme, SegmentationScheme

FAMILY = Family(
    kinds=[
        Kind(LabelArchitecture, LabelScheme, f"{__name__}.label_codec:LabelNetworks"),
        Kind(SegmentationArchitecture, SegmentationScheme, f"{__name__}.segmentation_codec:SegmentationNetworks"),
        Kind(JudgeArchitecture, None, f"{__name__}.judge:JudgeNetworks"),
    ],
    recipes={
        "label": f"{__name__}.objective:LABEL",
        "segmentation": f"{__name__}.objective:SEGMENTATION",
        "judge": f"{__name__}.judge_objective:RECIPE",
    },
)
