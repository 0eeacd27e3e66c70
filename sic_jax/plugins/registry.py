"""Adding a kind of model to those that ship with the package."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Sequence
from typing import Any

from flax.traverse_util import unflatten_dict

from sic_jax.codec import families
from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.family import REGISTERED, Family, Kind
from sic_jax.contracts.model import Model, flatten
from sic_jax.contracts.objective import Objective, Recipe
from sic_jax.contracts.settings import RunSettings
from sic_jax.errors import SicError
from sic_jax.plugins import transform_codec
from sic_jax.plugins.objective import CodecObjective, Loss
from sic_jax.plugins.transform_codec import CodecArchitecture, CodecNetworks, TransformCodec


def register_codec(
    kind: str, codec: type[TransformCodec], loss: Loss, *, loss_metrics: Sequence[str] | None = None
) -> None:
    """Adds a codec of one's own, which a config trains by setting `objective` to `kind`.

    Args:
        kind: Its name, which its model files record.
        codec: A subclass of `TransformCodec`. Its fields and their defaults become the config's `model` keys.
        loss: `loss(codec, pixels, key, ...)` is given the codec with its weights bound, and pixels [B, H, W, 3] in
            [0, 1]. It returns the value to minimise, and a dict of values to log. Its further arguments and their
            defaults become the config's `loss` keys.
        loss_metrics: Which of `sic eval`'s metrics the loss trains on, such as "psnr", so that results can say so.
    """
    if not (isinstance(codec, type) and issubclass(codec, TransformCodec)):
        raise SicError(f"the codec {kind!r} must be a subclass of plugins.TransformCodec")
    if codec.__call__ is not TransformCodec.__call__:
        raise SicError(f"real files would not run {codec.__name__}.__call__: move its work into the three parts")
    sizes = {field.name: field.default for field in dataclasses.fields(codec) if field.name not in ("parent", "name")}
    if taken := [name for name in sizes if name in ("kind", "module_type") or hasattr(CodecArchitecture, name)]:
        raise SicError(f"model.{taken[0]} has a meaning of its own: give that field of {codec.__name__} another name")
    architecture = _section("model", sizes, bases=(CodecArchitecture,), namespace={"kind": kind, "module_type": codec})
    options = {each.name: each.default for each in list(inspect.signature(loss).parameters.values())[3:]}
    objective = functools.partial(CodecObjective, loss, None if loss_metrics is None else tuple(loss_metrics))
    recipe = Recipe(objective, {"model": architecture(), "loss": _section("loss", options)()})
    _add(Kind(architecture, transform_codec.scheme, CodecNetworks), recipe)


def register_variant(architecture: type[Architecture], networks: type[Any] | None = None) -> None:
    """Adds a kind that differs from a known one only in what its two subclasses change.

    It is trained as its parent is, by a config whose `objective` is the new `kind`, and its files have the same form.
    Its `init_from` may be a model of the parent kind.

    Args:
        architecture: A frozen dataclass that extends the parent's architecture, and sets a `kind` of its own.
        networks: A subclass of the parent's networks. By default they are the parent's.
    """
    known = {kind.architecture: kind for kind in families.kinds().values()}
    base = next((each for each in architecture.__mro__[1:] if each in known), None)
    if base is None or base.kind == architecture.kind:
        raise SicError(f"{architecture.__name__} must extend a known architecture, and set a `kind` of its own")
    _require_keys("model", dataclasses.asdict(architecture()))
    recipes = (families.recipe(name) for name in families.objectives())
    recipe = next(each for each in recipes if type(each.sections.get("model")) is base)
    networks = networks or type(families.networks(recipe.sections["model"]))
    objective = functools.partial(_variant_objective, recipe.objective, base)
    recipe = recipe._replace(objective=objective, sections={**recipe.sections, "model": architecture()})
    _add(Kind(architecture, known[base].scheme, networks), recipe)


def _variant_objective(make: Any, base: type[Architecture], settings: RunSettings, parent: Model | None) -> Objective:
    """A variant may start from a model of its parent kind. The weights that such a model lacks start afresh."""
    if parent is not None and type(parent.arch) is base:
        arch, trained = dataclasses.replace(settings.model, **dataclasses.asdict(parent.arch)), flatten(parent.params)
        fresh = flatten(families.networks(arch).new_params(settings.seed))
        kept = {name: leaf for name, leaf in trained.items() if name in fresh and leaf.shape == fresh[name].shape}
        parent = dataclasses.replace(parent, arch=arch, params=unflatten_dict(fresh | kept, sep="/"), graphs={})
    return make(settings, parent)


def _section(name: str, defaults: dict[str, Any], **options: Any) -> Any:
    """A frozen dataclass for one section of a config."""
    _require_keys(name, defaults)
    fields = [(key, type(value), value) for key, value in defaults.items()]
    return dataclasses.make_dataclass(name.title(), fields, frozen=True, **options)


def _require_keys(section: str, defaults: dict[str, Any]) -> None:
    for key, value in defaults.items():
        if not all(type(each) in (bool, int, float, str) for each in (value if type(value) is tuple else [value])):
            raise SicError(f"{section}.{key} is a config key: its default must be a number, a bool, text or a tuple")


def _add(kind: Kind, recipe: Recipe) -> None:
    """The objective takes the kind's name."""
    name = kind.architecture.kind
    if not re.fullmatch(r"[\w-]{1,64}", name, re.ASCII):
        raise SicError(f"a kind is named by letters, digits, - and _; got {name!r}")
    for family in families.shipped():
        if name in family.recipes or any(name == each.architecture.kind for each in family.kinds):
            raise SicError(f"the kind {name!r} is one of sic_jax's own: choose another name")
    REGISTERED.append(Family([kind], {name: recipe}))
