"""Models that are defined outside the package.

A *plugin* is a Python file or module that registers a kind of model. `sic train --config=FILE` trains it if the file
also has a `get_config`, and `--plugin FILE` lets the other commands open its models. A model file holds only weights
and sizes, never code.
"""

from sic_jax.plugins.loading import load
from sic_jax.plugins.registry import register_codec, register_variant
from sic_jax.plugins.transform_codec import TransformCodec

__all__ = ["TransformCodec", "load", "register_codec", "register_variant"]
