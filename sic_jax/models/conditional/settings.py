"""The conditional codecs' own sections of a config."""

import dataclasses
from typing import Annotated

from sic_jax.contracts.settings import (
    FIXED,
    FRACTION,
    POSITIVE,
    SWITCH,
    RunSettings,
)


@dataclasses.dataclass(frozen=True)
class ConditionalLoss:
    lmbda: float = 0.0006
    beta: Annotated[float, SWITCH] = 0.0


@dataclasses.dataclass(frozen=True)
class AdversarySettings:
    """docs/reference/config.md describes each field."""

    widths: Annotated[tuple[int, ...], POSITIVE, FIXED] = (16, 32, 64, 128)
    penalty: float = 10.0
    drift: float = 0.0
    codec_share: Annotated[float, FRACTION, FIXED] = 0.5
    matching_share: Annotated[float, FRACTION, FIXED] = 0.0
    mismatch_share: Annotated[float, FRACTION] = 0.0
    staged_steps: int = 0

    def borders(self, num_steps: int) -> tuple[int, int]:
        """The steps at which the codec's stage ends and g₂'s begins."""
        total = self.staged_steps or num_steps
        codec = round(self.codec_share * total)
        return codec, codec + int(self.matching_share * (total - codec))


def continued(settings: RunSettings, earlier: RunSettings, step: int) -> RunSettings:
    """`settings`, such that more steps go to the last stage and never thaw a codec that is frozen."""
    longer = settings.num_steps > step and settings.num_steps != earlier.num_steps
    frozen = earlier.model.generative and step > earlier.gan.borders(earlier.num_steps)[0]
    total = earlier.gan.staged_steps or earlier.num_steps * (longer and frozen)
    return settings.replace(gan=dataclasses.replace(settings.gan, staged_steps=total)) if total else settings
