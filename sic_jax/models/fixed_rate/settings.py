"""The fixed-rate codecs' own section of a config."""

import dataclasses
from typing import Annotated

from sic_jax.contracts.settings import Lasting
from sic_jax.models.fixed_rate.architecture import BaselineArchitecture

# CompressAI's N for `cheng2020-attn` at its qualities 1 to 3, and 4 to 6.
_NARROW, _WIDE = 128, 192
_SAME_WIDTH = Lasting(lambda section, value: section.wide)


@dataclasses.dataclass(frozen=True)
class RateDistortion:
    """docs/reference/config.md describes each field."""

    lmbda: Annotated[float, _SAME_WIDTH] = 0.0067
    wide_from: Annotated[float, _SAME_WIDTH] = 0.0

    @property
    def wide(self) -> bool:
        return 0 < self.wide_from <= self.lmbda

    def sized(self, arch: BaselineArchitecture) -> BaselineArchitecture:
        """The network to train at this λ."""
        if self.wide and arch.width == arch.channels == _NARROW:
            return dataclasses.replace(arch, width=_WIDE, channels=_WIDE)
        return arch
