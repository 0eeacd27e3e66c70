"""Small files with right checksums, whose headers claim far more pixels than their chunks hold."""

import dataclasses
import functools
import math

import numpy as np

from sic_jax.coding.bitstream import coder, container, parts
from tests import golden

# A lossless WebP stream of zeros, at any size: no transforms, and five codes of one symbol.
FLAT_WEBP = bytes([0x88, 0x88, 0x08, 0x00])


@functools.cache
def flat_map(cells):
    """A valid map of zeros: every answer is a yes, in one context."""
    chances = 4096 * (1 + 2 * np.arange(cells)) // (2 + 2 * np.arange(cells))
    weights = np.stack([2**24 - 4096 * chances, 4096 * chances], axis=1) - 1.0
    (encoder := coder.RangeEncoder()).encode(np.ones(cells, np.int32), coder.Categorical(perfect=False), weights)
    words = encoder.get_compressed().astype("<u4")
    return len(words).to_bytes(4, "little") + words.tobytes()


def files(name, width, height):
    """By what each holds."""
    real, arch = container.parse(golden.data(name)), golden.codec(name).model.arch
    real = dataclasses.replace(real, header=dataclasses.replace(real.header, width=width, height=height))
    cell = {"adaptive": 32, "segmentation": 8}.get(arch.kind)
    valid_map = flat_map(math.ceil(width / cell) * math.ceil(height / cell)) if cell else b""
    z = b"" if arch.kind in ("adaptive", "bitplane") else bytes(4)
    base = valid_map + z
    alpha = dataclasses.replace(real.header, planes=4)
    changes = {
        "a small picture's chunks": {},
        "empty levels": {"base": bytes(4 * bool(cell)) + z, "levels": (bytes(4),) * arch.levels},
        "a valid map and empty levels": {"base": base, "levels": (bytes(4),) * arch.levels},
        "160 zeros": {"base": base, "levels": (bytes(160),)},
        "800 zeros": {"base": base, "levels": (bytes(800),)},
        "random bytes": {"base": base, "levels": (np.random.default_rng(0).bytes(800),)},
        "alpha": {"header": alpha, "parts": {parts.ALPHA: b"\5" + FLAT_WEBP}},
    }
    return {form: dataclasses.replace(real, **change).to_bytes() for form, change in changes.items()}
