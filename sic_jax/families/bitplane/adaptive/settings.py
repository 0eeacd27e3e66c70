"""Adaptive bit-plane SIC's own section of a config."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class AdaptiveLoss:
    """The distortion is log(MSE) + weight × log(SSIMULACRA2's error + 0.3), with the weights spread over the passes."""

    ssimulacra2_weights: tuple[float, ...] = (1.5,)
    sparsity: float = 0.65
    learn_basis: bool = True
