"""Growing a trained network by Swin blocks that at first change nothing."""

import numpy as np
from flax import traverse_util

from sic_jax.contracts.architecture import Params

# The last layer of each of a block's two branches.
_BRANCH_ENDS = {"projection", "contract"}


def deepened(trained: Params, new: Params) -> Params:
    """`new`, the fresh parameters of a network with more blocks, made to compute what `trained` does."""
    fresh = {
        path: np.zeros_like(value) if _BRANCH_ENDS.intersection(path) else value
        for path, value in traverse_util.flatten_dict(new).items()
    }
    return traverse_util.unflatten_dict(fresh | traverse_util.flatten_dict(trained))
