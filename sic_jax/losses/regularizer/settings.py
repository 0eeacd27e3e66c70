"""The regulariser's sections of a config."""

import dataclasses
from typing import Annotated

from sic_jax.contracts.settings import FIXED, PLAIN_ADAM, POSITIVE, Lasting, Rule, one_of

_ENABLED = Lasting(lambda section, value: section.enabled)


@dataclasses.dataclass(frozen=True)
class RegularizerSettings:
    """docs/reference/config.md describes each field, and the choice of the unit."""

    alpha: Annotated[float, _ENABLED] = 0.0
    unit_bpp: Annotated[float, POSITIVE] = 100.0
    form: Annotated[str, one_of("matched", "factorized", "context"), FIXED] = "matched"
    width: Annotated[int, POSITIVE, FIXED] = 32
    block: Annotated[int, Rule((1, 2, 4).__contains__, "1, 2 or 4"), FIXED] = 1
    monitor: Annotated[bool, _ENABLED] = False

    @property
    def enabled(self) -> bool:
        return self.alpha > 0 or self.monitor


SECTIONS = {"regularizer": RegularizerSettings(), "regularizer_optimizer": PLAIN_ADAM}
