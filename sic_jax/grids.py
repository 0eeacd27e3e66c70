"""Moving values between space and channels, and cutting a grid. NumPy and JAX arrays both serve."""

import itertools
from typing import Any, TypeVar

# The pixels for each latent, along one side.
STRIDE = 16
# By how much a picture may be reduced as it is decoded.
SCALES = (2, 4, 8)

AnyArray = TypeVar("AnyArray", bound=Any)


def space_to_depth(x: AnyArray, factor: int) -> AnyArray:
    """[..., fH, fW, C] to [..., H, W, f·f·C], ordered by row, column, channel."""
    *batch, height, width, _ = x.shape
    blocks = x.reshape(*batch, height // factor, factor, width // factor, -1)
    return blocks.swapaxes(-3, -2).reshape(*batch, height // factor, width // factor, -1)


def depth_to_space(x: AnyArray, factor: int) -> AnyArray:
    """The inverse of `space_to_depth`: a pixel shuffle."""
    *batch, height, width, _ = x.shape
    blocks = x.reshape(*batch, height, width, factor, -1)
    return blocks.swapaxes(-3, -2).reshape(*batch, height * factor, width * factor, -1)


def enlarge(x: AnyArray, factor: int) -> AnyArray:
    """Repeats each position of [B, H, W, ...] in a square."""
    return x.repeat(factor, axis=1).repeat(factor, axis=2) if factor > 1 else x


def spans(length: int, longest: int, multiple: int = 1) -> list[slice]:
    """Cuts a length into nearly equal parts of at most about `longest`, which start at multiples of `multiple`."""
    units = -(-length // multiple)
    count = min(-(-length // max(longest, 1)), units)
    edges = [min(units * index // count * multiple, length) for index in range(count + 1)]
    return [slice(*pair) for pair in itertools.pairwise(edges)]
