"""A family's table of contents. What needs JAX is named as "module:attribute", and imported when it is used.

A plugin has imported JAX already, and gives the objects themselves.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.scheme import Scheme


class Kind(NamedTuple):
    """A kind of model file. One without a scheme is a judge: its program "judge" gives logits and features."""

    architecture: type[Architecture]
    scheme: Callable[..., Scheme] | None
    networks: Any  # A subclass of `Networks`, or its name.


class Family(NamedTuple):
    kinds: Sequence[Kind]
    recipes: Mapping[str, Any]  # A `Recipe`, or its name, for each value of the config key `objective`.
    importer: str = ""  # An `Importer`, if `sic import` reads other programs' checkpoints of this family.


# What plugins have registered, in order. A name stands for the latest that has it. Earlier ones stay, for the models
# that are already open.
REGISTERED: list[Family] = []
