"""A codec of three Flax modules, and all that `Codec` and the model file need to use it."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, final

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.codec import families
from sic_jax.coding.exact import entropy_model
from sic_jax.coding.exact.fixed_point import Tensors
from sic_jax.coding.exact.layout import EntropyLayout, latent_size
from sic_jax.coding.runtime.tiling import Footprint, padded
from sic_jax.contracts.architecture import Architecture, Params
from sic_jax.contracts.model import flatten, split_tensors
from sic_jax.contracts.networks import Networks, Program, method
from sic_jax.contracts.scheme import Latents, Rendering, Run, Scheme, Side
from sic_jax.entropy import float_form
from sic_jax.entropy.float_form import FloatEntropyModel
from sic_jax.entropy.hyperprior import Hyperprior
from sic_jax.errors import SicError
from sic_jax.grids import STRIDE
from sic_jax.models.transform_coder import TransformScheme
from sic_jax.pictures import images

_ENTROPY = "entropy_model"
# A picture of this many latents is traced. The sides are odd, as a real picture's may be.
_PROBE = (1, 3)


class TransformCodec(nn.Module):
    """The base of a codec of one's own. A subclass's fields become the config's `model` keys, and its `setup` sets:

    - `analysis`, from pixels [B, 16h, 16w, 3] in [0, 1] to latents [B, h, w, C], for any h and w;
    - `entropy_model`, an `entropy.Hyperprior` or an `entropy.FloatEntropyModel`;
    - `synthesis`, from rounded latents back to pixels.

    Training and real files run these same three. Pictures are padded and cropped for them.
    """

    @final
    def __call__(self, pixels: jax.Array, key: jax.Array | None = None) -> tuple[jax.Array, jax.Array]:
        """The decoded pictures, and each one's estimated bits [B]. Training passes a `key`, for the rate's noise."""
        y = self.analysis(pixels)
        if y.shape[:-1] != (len(pixels), *latent_size(*pixels.shape[1:3])):
            raise SicError(f"the analysis must reduce each side 16 times, and takes {pixels.shape} to {y.shape}")
        y_hat, bits = self.entropy_model(y, key)
        pictures = self.synthesis(y_hat)
        if pictures.shape != pixels.shape:
            raise SicError(f"the synthesis must give the pictures' shape, {pixels.shape}, and gives {pictures.shape}")
        return pictures, bits


class CodecArchitecture(Architecture):
    """`register_codec` extends it by the fields of `module_type`."""

    module_type: ClassVar[type[TransformCodec]]
    # How far the transforms see is not known, so a picture is never cut into tiles.
    footprint = Footprint(reach=2**24, alignment=1, values_per_pixel=1)

    @property
    def module(self) -> TransformCodec:
        return self.module_type(**dataclasses.asdict(self))

    @property
    def entropy(self) -> EntropyLayout:
        return _parts(self)[0].layout

    @property
    def machine(self) -> str:
        return float_form.machine() if isinstance(_parts(self)[0], FloatEntropyModel) else ""

    def __reduce__(self) -> tuple[Any, ...]:
        """The class has no name to be imported by. A process that has run the plugin finds it by its kind."""
        return _architecture, (self.kind, dataclasses.asdict(self))


class CodecNetworks(Networks):
    """The programs name no inputs, so XLA runs them: a plugin may use any operation, and few have a graph."""

    def init(self, key: jax.Array) -> Params:
        _parts(self.arch)
        variables = self.arch.module.init(key, _pixels())
        if others := sorted(set(variables) - {"params"}):
            raise SicError(f"a codec may have only params, and {self.arch.kind} also has {', '.join(others)}")
        return dict(variables["params"])

    def programs(self) -> dict[str, Program]:
        parts: dict[str, Any] = {
            "analyse": lambda codec, pixels: codec.analysis(pixels),
            "synthesise": lambda codec, y_hat: codec.synthesis(y_hat),
            "summarise": lambda codec, y: codec.entropy_model.summarise(y),
            "level_bits": _level_bits,
        }
        return {name: method(self.arch.module, function) for name, function in parts.items()}

    def exact_tensors(self, params: Params) -> dict[str, np.ndarray]:
        model, own = _parts(self.arch)[0], params.get(_ENTROPY, {})
        if isinstance(model, Hyperprior):
            return model.export(own)
        # The weights themselves fix a float model's symbols, so their bits are what its fingerprint must cover.
        return {name: np.array(leaf, np.float32, ndmin=1).view(np.int32) for name, leaf in flatten(own).items()}

    def exact_shapes(self) -> dict[str, tuple[int, ...]]:
        if isinstance(_parts(self.arch)[0], Hyperprior):
            return entropy_model.tensor_shapes(self.arch.entropy)
        return {name: leaf.shape or (1,) for name, leaf in flatten(self.entropy_shapes()).items()}

    def entropy_shapes(self) -> Params:
        return self.param_shapes().get(_ENTROPY, {})

    def require_decodable(self) -> None:
        model, channels = _parts(self.arch)
        if isinstance(model, FloatEntropyModel):
            model.require_causal(self.entropy_shapes(), (*_PROBE, channels))


def scheme(arch: CodecArchitecture, tensors: Tensors, run: Run) -> Scheme:
    """A field of the model may choose its entropy model, so the kind alone does not tell."""
    return (_ExactScheme if isinstance(_parts(arch)[0], Hyperprior) else _FloatScheme)(arch, tensors, run)


class _ExactScheme(TransformScheme):
    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        return self.coder.draw(functools.partial(self.run, "synthesise"), wanted, latents.y_hat)


class _FloatScheme(Scheme):
    def __init__(self, arch: CodecArchitecture, tensors: Tensors, run: Run) -> None:
        super().__init__(arch, tensors, run)
        (model, self._channels), shapes = _parts(arch), flatten(CodecNetworks(arch).entropy_shapes())
        weights = {f"params/{name}": tensors[name].view(np.float32).reshape(x.shape) for name, x in shapes.items()}
        self._coder = model.coder(split_tensors(weights)[0])

    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        return iter(self._coder.compress(self.run("analyse", padded(rgb) / np.float32(255))))

    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        y_hat = self._coder.decompress((base, chunks[0]), (*latent_size(height, width), self._channels))
        return Latents(np.rint(y_hat).astype(np.int32), y_hat, 8 * (len(base) + len(chunks[0])))

    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        return images.to_uint8(self.run("synthesise", latents.y_hat))[: wanted.height, : wanted.width]


@functools.cache
def _parts(arch: CodecArchitecture) -> tuple[Any, int]:
    """The entropy model as a module by itself, and the number of channels that it is given."""
    found = []

    def look(codec: TransformCodec) -> jax.Array:
        if lacking := [name for name in ("analysis", _ENTROPY, "synthesis") if not hasattr(codec, name)]:
            raise SicError(f"{type(codec).__name__}.setup must set {' and '.join(lacking)}")
        if not isinstance(codec.entropy_model, Hyperprior | FloatEntropyModel):
            raise SicError("a codec's entropy_model must be an entropy.Hyperprior or an entropy.FloatEntropyModel")
        if (own := type(codec.entropy_model)).__call__ not in (Hyperprior.__call__, FloatEntropyModel.__call__):
            raise SicError(f"real files would not run {own.__name__}.__call__: write a FloatEntropyModel's `code`")
        found.append(codec.entropy_model.clone())
        return codec.analysis(_pixels())

    y, _ = jax.eval_shape(lambda: arch.module.init_with_output(jax.random.key(0), method=look))
    return found[0], y.shape[-1]


def _pixels() -> jax.Array:
    return jnp.zeros((1, *(STRIDE * side for side in _PROBE), 3))


def _level_bits(codec: TransformCodec, y_hat: jax.Array, z_hat: jax.Array) -> jax.Array:
    model = codec.entropy_model
    y_bits = model.bits(y_hat, model.predict(y_hat, z_hat)[0])
    return (jnp.sum(y_bits, axis=(1, 2, 3)) + jnp.sum(model.prior(z_hat), axis=(1, 2, 3)))[:, None]


def _architecture(kind: str, fields: dict[str, Any]) -> Architecture:
    if kind not in families.kinds():
        raise SicError(f"this process does not know the kind {kind!r}: {families.PLUGIN_ADVICE}")
    return families.kind(kind).architecture.from_dict(fields)
