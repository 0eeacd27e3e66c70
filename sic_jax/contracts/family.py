"""A family's table of contents. What needs JAX is named as "module:attribute", and imported when it is used."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.scheme import Scheme


class Kind(NamedTuple):
    """A kind of model file. One without a scheme is a judge: its program "judge" gives logits and features."""

    architecture: type[Architecture]
    scheme: type[Scheme] | None
    networks: str  # A subclass of `Networks`.


class Family(NamedTuple):
    kinds: Sequence[Kind]
    recipes: Mapping[str, str]  # A `Recipe` for each value of the config key `objective`.
    importer: str = ""  # An `Importer`, if `sic import` reads other programs' checkpoints of this family.
