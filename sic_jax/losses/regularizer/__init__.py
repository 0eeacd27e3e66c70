"""The information-theoretic regulariser of Zhang et al., which any family may add to its loss.

With it, a fixed-rate codec's loss is Eq. 12:

    bits per pixel  +  λ · 255² · MSE  −  α · H / unit_bpp

H is −log₂ q_θ(x | x̂) in bits per pixel, summed over the colours, where q_θ is a Gaussian density over 8-bit steps. The
paper gives no unit, and the unit decides what α does. For a calibrated q_θ of variance σ², the term's gradient opposes
the distortion's, at 2.16 α / (unit_bpp · λ σ²) of its size. With λ = 0.0018 and σ² = 110, a unit of 1 would cancel the
distortion at α = 0.1. With pixels in [0, 1] and unit bins, the term would be constant. The default of 100 puts the
paper's α, 0.1 to 1, at about 1 % to 11 %. A context lowers σ², which raises that share severalfold.

A run logs the term as `regularizer`, H as `source_model/loss`, and the share as `regularizer_gradient_share`. Near a
share of 1, lower α. q_θ is in the checkpoints, and not in the model file. In SIC, x̂ is the top level's picture, the
only one that is deterministic.
"""
