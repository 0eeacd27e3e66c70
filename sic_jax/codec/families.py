"""The one list of families, and what is looked up through it."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.family import Family, Kind
from sic_jax.contracts.importer import Importer
from sic_jax.errors import missing_package

if TYPE_CHECKING:
    from sic_jax.contracts.networks import Networks
    from sic_jax.contracts.objective import Recipe

# Each package has a `FAMILY`.
FAMILIES = [
    "sic_jax.models.sic",
    "sic_jax.models.photo",
    "sic_jax.models.photo_1",
    "sic_jax.models.fixed_rate",
    "sic_jax.models.conditional",
]


def kinds() -> dict[str, Kind]:
    return {each.architecture.kind: each for family in _families() for each in family.kinds}


def kind(name: str) -> Kind:
    return kinds()[name]


def networks(arch: Architecture) -> "Networks":
    """Imports JAX."""
    return _resolve(kind(arch.kind).networks)(arch)


def objectives() -> list[str]:
    return [name for family in _families() for name in family.recipes]


def recipe(objective: str) -> "Recipe":
    """Imports JAX."""
    return _resolve(next(each.recipes[objective] for each in _families() if objective in each.recipes))


def importers() -> list[Importer]:
    """Imports JAX."""
    return [_resolve(family.importer) for family in _families() if family.importer]


def _families() -> list[Family]:
    return [importlib.import_module(name).FAMILY for name in FAMILIES]


def _resolve(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except ModuleNotFoundError as error:
        raise missing_package(error) from error
