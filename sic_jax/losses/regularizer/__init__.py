"""The information-theoretic regulariser of Zhang et al., which any family may add to its loss."""
