"""Files for the tests, and what the Python package makes of them."""

import functools
import warnings

import numpy as np
from PIL import Image

from benchmarks.timing import photo
from sic_jax import Codec
from web.export import catalogue

MODELS = tuple(catalogue.supported())
PYTHON = Codec.load()


@functools.cache
def codec(model):
    return Codec.load(f"bundled:{model}")


def pixels(width=100, height=70):
    return np.ascontiguousarray(photo(width + 120, height + 80)[80:, 120:])


@functools.cache
def coded(model="photo-2", width=100, height=70, level=None):
    return codec(model).compress(pixels(width, height), level)


def soft_alpha(width=100, height=70):
    return np.clip(400 - 9 * np.hypot(*np.ogrid[-30 : height - 30, -45 : width - 45]), 0, 255).astype(np.uint8)


def expected(data, **options):
    """As RGBA."""
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(Image.fromarray(PYTHON.decompress(data, **options)).convert("RGBA"))


def assert_close(found, wanted):
    """Colours within 1, and few of them off at all, so that a small error everywhere shows too. Alpha is exact."""
    assert found.shape == wanted.shape
    errors = np.abs(found.astype(int) - wanted)
    assert errors.max() <= 1
    assert np.count_nonzero(errors) <= 3 + errors.size / 50
    assert not errors[..., 3:].any()
