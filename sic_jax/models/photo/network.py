"""Adaptive bit-plane SIC's parameters, their export, and the programs that coding runs."""

import functools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.bases import MEANS
from sic_jax.coding.bitstream import tables
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.model import Model
from sic_jax.contracts.networks import Networks, Program
from sic_jax.grids import SCALES
from sic_jax.layers.initializers import fan_in
from sic_jax.models.photo import context, decisions, estimate, search_programs, transform
from sic_jax.models.photo.architecture import NOISE_CHANNELS, AdaptiveArchitecture
from sic_jax.models.photo.bands import CHANNELS, GIVEN
from sic_jax.models.photo.blocks import Known
from sic_jax.models.photo.context import Bytes, Context
from sic_jax.models.photo.decoder import Decoder
from sic_jax.models.photo.parts import Parts
from sic_jax.models.photo.texture import Texture

_FIRST_VARIANCES = {"policy_zero": 0.0, "policy_known": 0.0, "flags_output": 0.1, "flags_input": 0.25}


def matrices(basis: Params) -> Params:
    return transform.Basis().apply({"params": basis})  # type: ignore[return-value]


class AdaptiveNetworks(Networks):
    """`basis` is what training changes. `matrices` are derived from it at export, since a graph cannot invert one."""

    def init(self, key: jax.Array) -> Params:
        keys, blocks = jax.random.split(key, 3), jnp.zeros((1, 2, 2, CHANNELS))
        basis = transform.Basis().init(key)["params"]
        known, picture = Known(blocks, blocks, blocks[..., :1], jnp.zeros((), int)), jnp.zeros((1, 16, 16, 3))
        params = {
            "basis": basis,
            "matrices": matrices(basis),
            "context": self._new_context(keys[0]),
            "curves": jnp.asarray(estimate.FIRST_CURVES),
            "decoder": Decoder(self.arch).init(keys[1], blocks, known, lambda _: picture)["params"],
            "wavelet": transform.WaveletPredictor(self.arch).init(keys[2], blocks[..., :MEANS])["params"],
        }
        if self.arch.has_generator:
            noise = jnp.zeros((1, 8, 8, NOISE_CHANNELS))
            params["texture"] = Texture(self.arch).init(keys[1], picture, noise, known)["params"]
        lifting = transform.Lifting(self.arch).init(keys[2], blocks, method="subtract")
        return params | ({"lifting": lifting["params"]} if lifting else {})

    def _new_context(self, key: jax.Array) -> Params:
        layers: Params = {}
        for index, (name, shape) in enumerate(context.kernel_shapes(self.arch).items()):
            layers[name] = {
                "kernel": fan_in(_FIRST_VARIANCES.get(name, 1.5))(jax.random.fold_in(key, index), shape),
                # Most coefficients stay zero, and the more so the higher their frequency.
                "bias": jnp.linspace(-1, -5, CHANNELS) if name == "flags_output" else jnp.zeros(shape[-1]),
                "pass_bias": jnp.zeros((self.arch.passes, shape[-1])),
            }
        return layers

    def programs(self) -> dict[str, Program]:
        def grid(dtype: str, channels: int) -> str:
            return f"{dtype}[2*h, 2*w, {channels}]"

        arch, number, small = self.arch, "int32[]", grid("int8", CHANNELS)
        known = small, small, grid("float32", 1), number
        programs = {
            "analyse": Program(functools.partial(_analyse, arch), ["uint8[16*h, 16*w, 3]"]),
            "high_bands": Program(functools.partial(_high_bands, arch), [f"float32[h, w, {MEANS}]"]),
            "synthesise": Program(functools.partial(_synthesise, arch), [grid("float32", CHANNELS), *known]),
            "level_bits": Program(lambda params, exact, *maps: Parts(arch, params).level_bits(*map(_batch, maps))),
            **search_programs.of(arch),
        }
        if arch.has_generator:
            inputs = ["float32[]", f"float32[8*h, 8*w, {NOISE_CHANNELS}]", grid("float32", CHANNELS), *known]
            programs["synthesise_textured"] = Program(functools.partial(_synthesise_textured, arch), inputs)
        for scale in SCALES:
            preview = functools.partial(_preview, arch, scale)
            programs[f"preview_{scale}"] = Program(preview, [grid("float32", CHANNELS)])
        for channels in sorted(set(arch.channels)):
            inputs = [f"uint8[1, 2*h + 2, 2*w + 2, {GIVEN + channels}]", number]
            for name, function in (("first_half", _first_half), ("second_half", _second_half), ("policy", _policy)):
                programs[f"{name}_{channels}"] = Program(functools.partial(function, arch), inputs, exact=True)
        return programs

    def export(self, params: Params) -> Model:
        return super().export(params | {"matrices": jax.device_get(matrices(params["basis"]))})

    def exact_tensors(self, params: Params) -> dict[str, np.ndarray]:
        tensors = {"steps": np.array(self.arch.steps, np.int32), "channels": np.array(self.arch.channels, np.int32)}
        tensors |= context.to_bytes(self.arch, params["context"])
        scales = jnp.arange(-decisions.MIDDLE, decisions.MIDDLE + 1) / decisions.ONE
        chances = np.array([jax.nn.sigmoid(estimate.logit(curve, scales)) for curve in params["curves"]], np.float64)
        total = 1 << tables.PRECISION
        return tensors | {"frequencies": np.clip(np.rint(total * chances), 2, total - 2).astype(np.int32)}

    def exact_shapes(self) -> dict[str, tuple[int, ...]]:
        passes = self.arch.passes
        shapes = {"steps": (passes,), "channels": (passes,), "frequencies": (decisions.KINDS, decisions.SCALES)}
        for name, kernel in context.kernel_shapes(self.arch).items():
            shapes |= {f"{name}/weight": kernel, f"{name}/bias": (passes, kernel[-1]), f"{name}/shift": kernel[-1:]}
        return shapes


Exact = Mapping[str, jax.Array]


def _analyse(arch: AdaptiveArchitecture, params: Params, exact: Exact, pixels: jax.Array) -> jax.Array:
    return Parts(arch, params).analyse(_batch(pixels) / 255).squeeze(0)


def _high_bands(arch: AdaptiveArchitecture, params: Params, exact: Exact, low: jax.Array) -> jax.Array:
    return Parts(arch, params).high_bands(low[None]).squeeze(0)


def _synthesise(arch: AdaptiveArchitecture, params: Params, exact: Exact, *inputs: jax.Array) -> jax.Array:
    return Parts(arch, params).synthesise(_batch(inputs[0]), _known(*inputs[1:])).squeeze(0)


def _synthesise_textured(arch: AdaptiveArchitecture, params: Params, exact: Exact, *inputs: jax.Array) -> jax.Array:
    """Both decoders in one program, because each program keeps its working memory between tiles."""
    (realism, noise, values), parts, known = inputs[:3], Parts(arch, params), _known(*inputs[3:])
    picture = parts.synthesise(_batch(values), known)
    return (picture + parts.texture(picture, _batch(noise), known, realism)).squeeze(0)


def _preview(arch: AdaptiveArchitecture, scale: int, params: Params, exact: Exact, values: jax.Array) -> jax.Array:
    return Parts(arch, params).preview(values[None], scale).squeeze(0)


def _first_half(arch: AdaptiveArchitecture, params: Params, exact: Exact, *inputs: jax.Array) -> list[jax.Array]:
    """Its scales, and the adaptive quantiser's outputs for both halves."""
    x, number = inputs
    networks = Context(arch, Bytes(exact), number)
    return [networks.scales(x, 0), *networks.policy(x)]


def _second_half(arch: AdaptiveArchitecture, params: Params, exact: Exact, *inputs: jax.Array) -> jax.Array:
    x, number = inputs
    return Context(arch, Bytes(exact), number).scales(x, 1)


def _policy(arch: AdaptiveArchitecture, params: Params, exact: Exact, *inputs: jax.Array) -> list[jax.Array]:
    x, number = inputs
    return Context(arch, Bytes(exact), number).policy(x)


def _known(lengths: jax.Array, shifts: jax.Array, grain: jax.Array, number: jax.Array) -> Known:
    return Known(_batch(lengths), _batch(shifts), _batch(grain), number)


def _batch(x: jax.Array) -> jax.Array:
    return x[None].astype(jnp.float32)
