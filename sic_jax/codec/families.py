"""The one list of families, and what is looked up through it."""

import importlib
import itertools
import pkgutil
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.family import REGISTERED, Family, Kind
from sic_jax.contracts.importer import Importer
from sic_jax.errors import missing_package

if TYPE_CHECKING:
    from sic_jax.contracts.networks import Networks
    from sic_jax.contracts.objective import Recipe

# Completes a message about a kind of model or an objective that is not known.
PLUGIN_ADVICE = "if a plugin defines it, give that file with --plugin, or to sic_jax.plugins.load in Python"
# Each package has a `FAMILY`. The default model's comes first.
FAMILIES = [
    "sic_jax.models.photo",
    "sic_jax.models.sic",
    "sic_jax.models.photo_1",
    "sic_jax.models.fixed_rate",
    "sic_jax.models.conditional",
]


class _Kinds(Mapping[str, Kind]):
    """Looking one up imports no more families than it must, so that a command starts sooner."""

    def __getitem__(self, name: str) -> Kind:
        for family in itertools.chain(reversed(REGISTERED), map(_shipped, FAMILIES)):
            if name in (own := _by_name(family)):
                return own[name]
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_by_name(*_families()))

    def __len__(self) -> int:
        return len(_by_name(*_families()))


def kinds() -> Mapping[str, Kind]:
    return _Kinds()


def kind(name: str) -> Kind:
    return kinds()[name]


def networks(arch: Architecture) -> "Networks":
    """Imports JAX."""
    return _resolve(kind(arch.kind).networks).of(arch)


def objectives() -> list[str]:
    return list(_recipes())


def recipe(objective: str) -> "Recipe":
    """Imports JAX."""
    return _resolve(_recipes()[objective])


def importers() -> list[Importer]:
    """Imports JAX."""
    return [_resolve(family.importer) for family in _families() if family.importer]


def shipped() -> list[Family]:
    return [_shipped(name) for name in FAMILIES]


def _shipped(package: str) -> Family:
    return importlib.import_module(package).FAMILY


def _by_name(*families: Family) -> dict[str, Kind]:
    return {each.architecture.kind: each for family in families for each in family.kinds}


def _families() -> list[Family]:
    return [*shipped(), *REGISTERED]


def _recipes() -> dict[str, Any]:
    return {name: each for family in _families() for name, each in family.recipes.items()}


def _resolve(name: Any) -> Any:
    if not isinstance(name, str):
        return name
    try:
        return pkgutil.resolve_name(name)
    except ModuleNotFoundError as error:
        raise missing_package(error) from error
