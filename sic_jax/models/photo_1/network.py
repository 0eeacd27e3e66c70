"""Bit-plane SIC, the network of photo-1: later levels refine the latents of earlier ones."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.bases import MEANS
from sic_jax.coding.exact import entropy_model
from sic_jax.coding.exact.layout import STRIDE
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Networks, Program, method
from sic_jax.entropy.context import EntropyParameters, MaskedContext, bit_length
from sic_jax.entropy.gaussian import gaussian_bits
from sic_jax.entropy.quantisation import quantise_entropy_model
from sic_jax.grids import enlarge, space_to_depth
from sic_jax.layers.lapped import wavelet
from sic_jax.layers.resampling import join
from sic_jax.models.photo_1 import exact_flags
from sic_jax.models.photo_1.architecture import FIRST_SPREAD, BitplaneArchitecture
from sic_jax.models.photo_1.flag_model import FlagModel, at, flag_bits, quantise
from sic_jax.models.photo_1.schedule import USUAL_ACTIVITY
from sic_jax.models.photo_1.transforms import GainAnalysis, GainSynthesis, LappedPath, measure_activity

# Where in its bin a coefficient is first assumed to lie.
_CENTROID = 0.4
_LARGEST_LOG_SCALE = 10.0


class BitplaneSic(nn.Module):
    """Pixels are [B, 16h, 16w, 3] in [0, 1], coefficients [B, 2h, 2w, C] and the activity [B, h, w, 1].

    Coefficients are in units of the top level's steps. `level` is [B], counted from 1.
    """

    arch: BitplaneArchitecture

    def setup(self) -> None:
        arch, first = self.arch, self.arch.entropy
        self.linear = LappedPath(arch.schedule)
        self.g_a = GainAnalysis(arch.width, arch.analysis_depth)
        self.g_s = GainSynthesis(arch.schedule, arch.width, arch.synthesis_depth, arch.filter_width, arch.filter_depth)
        self.context = MaskedContext(first.groups, first.context_width)
        self.magnitude_context = MaskedContext(first.groups, first.context_width)
        self.parameters = [EntropyParameters(first.channels, first.parameter_widths)]
        self.flags = FlagModel(arch.schedule, arch.context_width)

    def __call__(self, pixels: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The top level's picture without details, and the bits of the first and the top level."""
        coefficients, activity = self.analyse(pixels)
        top = jnp.full(len(pixels), self.arch.levels)
        picture = self.synthesise(quantise(self.arch.schedule, coefficients, top), activity, 0 * coefficients, top)
        return picture, self.first_bits(coefficients, activity) + self.later_bits(coefficients, activity, top)

    def analyse(self, pixels: jax.Array) -> tuple[jax.Array, jax.Array]:
        """g_a: the coefficients before quantisation, and the activity, which sets their steps."""
        coefficients = self.linear.analyse(pixels)
        activity = measure_activity(coefficients)
        return self.g_a(coefficients / self.linear.steps(activity), activity), activity

    def synthesise(self, integers: jax.Array, activity: jax.Array, noise: jax.Array, level: jax.Array) -> jax.Array:
        """g_s, from the integers that `level` knows, and uniform noise in ±1 that stands in for their other bits."""
        means = self.block_means(integers[..., :MEANS], activity, level)
        return self.paint(means, integers[..., MEANS:], activity, noise[..., MEANS:], level)

    def block_means(self, integers: jax.Array, activity: jax.Array, level: jax.Array) -> jax.Array:
        """The inverse wavelet. It is cheap and reaches far, so coding runs it before cutting tiles."""
        steps = at(self.arch.schedule.steps[:, :MEANS], level) * self.linear.steps(activity, slice(MEANS))
        return wavelet(_centroids(integers) * steps, inverse=True)

    def paint(
        self, means: jax.Array, integers: jax.Array, activity: jax.Array, noise: jax.Array, level: jax.Array
    ) -> jax.Array:
        """The rest of g_s, from the other channels."""
        steps = self.linear.steps(activity, slice(MEANS, None))
        details = _centroids(integers) * at(self.arch.schedule.steps[:, MEANS:], level)
        return self.g_s(details, noise, means, activity, level, lambda x: self.linear.synthesise(means, x * steps))

    @jax.default_matmul_precision("float32")  # A TPU would otherwise multiply in bfloat16.
    def first_bits(self, coefficients: jax.Array, activity: jax.Array) -> jax.Array:
        """[B]: the estimate for level 1."""
        means = jnp.trunc(coefficients[..., :MEANS] / self.arch.schedule.steps[0, :MEANS])
        y = join(space_to_depth(means, 2), activity - USUAL_ACTIVITY)
        context = self.context(y / FIRST_SPREAD) + self.magnitude_context(bit_length(y))
        log_scale, mean = jnp.split(self.parameters[0](context[..., 0, :]), 2, axis=-1)
        scale = jnp.exp(jnp.minimum(log_scale + np.log(FIRST_SPREAD), _LARGEST_LOG_SCALE))
        return jnp.sum(gaussian_bits(y, mean * FIRST_SPREAD, scale), axis=(1, 2, 3))

    def later_bits(self, coefficients: jax.Array, activity: jax.Array, level: jax.Array) -> jax.Array:
        """[B]: the estimate for one level above the first, by itself."""
        schedule = self.arch.schedule
        earlier, now = (quantise(schedule, abs(coefficients), each) for each in (level - 1, level))
        logits = self.flags(earlier, enlarge(activity, 2), level)
        bits = flag_bits(earlier, now, at(schedule.entering, level), *logits)
        return jnp.sum(bits * at(schedule.coded, level), axis=(1, 2, 3))

    def level_bits(self, coefficients: jax.Array, activity: jax.Array) -> jax.Array:
        """[B, L]: the estimate for the first l levels."""

        def later(module: BitplaneSic, total: jax.Array, level: jax.Array) -> tuple[jax.Array, jax.Array]:
            total += module.later_bits(coefficients, activity, level)
            return total, total

        # One level after the other, which bounds the memory.
        scanned = nn.scan(later, variable_broadcast="params", split_rngs={"params": False}, out_axes=1)
        first = self.first_bits(coefficients, activity)
        return jnp.concatenate([first[:, None], scanned(self, first, jnp.arange(2, self.arch.levels + 1))[1]], axis=1)


def _centroids(integers: jax.Array) -> jax.Array:
    x = integers.astype(jnp.float32)
    return x + _CENTROID * jnp.sign(x)


class BitplaneNetworks(Networks):
    def init(self, key: jax.Array) -> Params:
        return BitplaneSic(self.arch).init(key, jnp.zeros((1, STRIDE, STRIDE, 3)))["params"]

    def programs(self) -> dict[str, Program]:
        net, activity, level = BitplaneSic(self.arch), "int32[h, w, 1]", "int32[]"
        means, others = f"[2*h, 2*w, {MEANS}]", f"[2*h, 2*w, {self.arch.channels - MEANS}]"
        return {
            "analyse": method(net, "analyse", "float32[16*h, 16*w, 3]"),
            "block_means": method(net, "block_means", f"int32{means}", activity, level),
            "paint": method(net, "paint", f"float32{means}", f"int32{others}", activity, f"float32{others}", level),
            "level_bits": method(net, "level_bits"),
        } | exact_flags.programs(self.arch.schedule)

    def exact_tensors(self, params: Params) -> dict[str, np.ndarray]:
        first = quantise_entropy_model(self.arch.entropy, params, spread=FIRST_SPREAD)
        return first | exact_flags.export(self.arch.schedule, params["flags"])

    def exact_shapes(self) -> dict[str, tuple[int, ...]]:
        later = exact_flags.tensor_shapes(self.arch.schedule, self.arch.context_width)
        return entropy_model.tensor_shapes(self.arch.entropy) | later
