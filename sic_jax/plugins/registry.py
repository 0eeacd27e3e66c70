"""Adding a kind of model to those that ship with the package."""

import dataclasses
import re
from typing import Any

from sic_jax.codec import families
from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.family import REGISTERED, Family, Kind
from sic_jax.errors import SicError


def register_variant(architecture: type[Architecture], networks: type[Any] | None = None) -> None:
    """Adds a kind that differs from a known one only in what its two subclasses change.

    It is trained as its parent is, by a config whose `objective` is the new `kind`, and its files have the same form.

    Args:
        architecture: A frozen dataclass that extends the parent's architecture, and sets a `kind` of its own.
        networks: A subclass of the parent's networks. By default they are the parent's.
    """
    known = {kind.architecture: kind for kind in families.kinds().values()}
    base = next((each for each in architecture.__mro__[1:] if each in known), None)
    if base is None or base.kind == architecture.kind:
        raise SicError(f"{architecture.__name__} must extend a known architecture, and set a `kind` of its own")
    recipes = (families.recipe(name) for name in families.objectives())
    recipe = next(each for each in recipes if type(each.sections.get("model")) is base)
    networks = networks or type(families.networks(recipe.sections["model"]))
    recipe = recipe._replace(sections={**recipe.sections, "model": architecture()})
    add(Kind(architecture, known[base].scheme, networks), recipe)


def add(kind: Kind, recipe: Any) -> None:
    """The objective takes the kind's name."""
    name = kind.architecture.kind
    if not re.fullmatch(r"[\w-]{1,64}", name, re.ASCII):
        raise SicError(f"a kind is named by letters, digits, - and _; got {name!r}")
    for family in families.shipped():
        if name in family.recipes or any(name == each.architecture.kind for each in family.kinds):
            raise SicError(f"the kind {name!r} is one of sic_jax's own: choose another name")
    for section, defaults in recipe.sections.items():
        for key, value in dataclasses.asdict(defaults).items():
            if not all(type(each) in (bool, int, float, str) for each in (value if type(value) is tuple else [value])):
                raise SicError(
                    f"{section}.{key} is a config key, so its default must be a number, a bool, text, or a tuple of "
                    f"those; got {value!r}"
                )
    REGISTERED.append(Family([kind], {name: recipe}))
