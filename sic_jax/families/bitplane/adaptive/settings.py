"""Adaptive bit-plane SIC's own section of a config."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class AdaptiveLoss:
    """The distortion is log(MSE) + weight × log(SSIMULACRA2's error + 0.3), with the weights spread over the passes."""

    ssimulacra2_weights: tuple[float, ...] = (3.5, 1.45, 1.05, 0.71, 0.43)
    sparsity: float = 1.25
    learn_basis: bool = True
