"""The one-rate codecs' own section of a config."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class RateDistortion:
    lmbda: float = 0.0067
