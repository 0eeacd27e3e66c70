"""Bit-plane SIC, the bundled model's network: later levels refine the latents of earlier ones."""

import dataclasses
import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.entropy.bitplanes import MEANS, USUAL_ACTIVITY, FlagModel, Schedule, at, flag_bits
from sic_jax.entropy.context import EntropyParameters, MaskedContext, bit_length
from sic_jax.entropy.gaussian import gaussian_bits
from sic_jax.entropy.layout import EntropyLayout
from sic_jax.layers.lapped import BLOCK, WAVELET_REACH, wavelet
from sic_jax.layers.resampling import AnyArray, enlarge, join, namespace, space_to_depth
from sic_jax.models.architecture import STRIDE, Architecture, Footprint, Params, require, require_sizes
from sic_jax.models.bitplane_transforms import GainAnalysis, GainSynthesis, LappedPath, measure_activity

# The usual size of each channel of level 1: the lowest band's three colours, the other bands', and the activity.
FIRST_SPREAD = np.array([24, 6, 3] + [1] * 10, np.float32)
# Where in its bin a coefficient is first assumed to lie.
_CENTROID = 0.4
_LARGEST_LOG_SCALE = 10.0


@dataclasses.dataclass(frozen=True)
class BitplaneArchitecture(Architecture):
    """docs/training.md describes each field."""

    kind = "bitplane"
    sampler = "uniform"

    groups: tuple[int, ...] = (15, 78)
    num_levels: int = 10
    refine: bool = True
    width: int = 64
    analysis_depth: int = 3
    synthesis_depth: int = 3
    filter_width: int = 32
    filter_depth: int = 5
    context_width: int = 64

    def __post_init__(self) -> None:
        depths = self.analysis_depth, self.synthesis_depth, self.filter_depth
        require_sizes(*self.groups, *depths, self.width, self.filter_width, self.context_width)
        require(max(depths) <= 64, "the model's depths must be at most 64")
        require(MEANS < self.channels <= 3 * BLOCK**2, "model.groups must total 1 to 189")
        # With more levels, a coefficient could have more bits than float32 holds.
        require(len(self.groups) < self.num_levels <= 24, "model.num_levels must exceed the groups, and be at most 24")
        require(all(map(any, self.schedule.coded)), "a level would be empty: lower model.num_levels")

    @property
    def levels(self) -> int:
        return self.num_levels

    @property
    def channels(self) -> int:
        return MEANS + sum(self.groups)

    @functools.cached_property
    def schedule(self) -> Schedule:
        return Schedule((MEANS, *self.groups), self.num_levels, self.refine)

    @property
    def entropy(self) -> EntropyLayout:
        """Of level 1, which has a context model and no hyperprior."""
        widths = (self.context_width,) * 2
        return EntropyLayout(
            (len(FIRST_SPREAD),), 0, (), context_width=widths[0], parameter_widths=widths, magnitudes=True
        )

    @property
    def footprint(self) -> Footprint:
        filtered = -(-(2 * self.filter_depth + 5) // BLOCK)
        blocks = WAVELET_REACH + max(self.analysis_depth, self.synthesis_depth) + 1 + filtered
        # Several maps as wide as the filter's are alive at once.
        return Footprint(-(-blocks * BLOCK // STRIDE), 1, max(self.filter_width, self.width / 16))

    def first_level(self, coefficients: AnyArray, activity: AnyArray) -> AnyArray:
        """[B, h, w, 13]: what level 1 holds."""
        means = namespace(coefficients).trunc(coefficients[..., :MEANS] / self.schedule.steps[0, :MEANS])
        return join(space_to_depth(means, 2), activity - USUAL_ACTIVITY)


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
        picture = self.synthesise(self.arch.schedule.quantise(coefficients, top), activity, 0 * coefficients, top)
        return picture, self.first_bits(coefficients, activity) + self.later_bits(coefficients, activity, top)

    def analyse(self, pixels: jax.Array) -> tuple[jax.Array, jax.Array]:
        """g_a: the coefficients before quantisation, and the activity, which sets their steps."""
        coefficients = self.linear.analyse(pixels)
        activity = measure_activity(coefficients)
        return self.g_a(coefficients / self.linear.steps(activity), activity), activity

    def synthesise(self, integers: jax.Array, activity: jax.Array, noise: jax.Array, level: jax.Array) -> jax.Array:
        """g_s, from the integers that `level` knows, and uniform noise in ±1 that stands in for their other bits."""
        xp, steps = namespace(integers), self.linear.steps(activity)
        coefficients = (integers + _CENTROID * xp.sign(integers)) * at(self.arch.schedule.steps, level)
        means = wavelet(coefficients[..., :MEANS] * steps[..., :MEANS], inverse=True)

        def draw(details: jax.Array) -> jax.Array:
            return self.linear.synthesise(means, details * steps[..., MEANS:])

        return self.g_s(coefficients[..., MEANS:], noise[..., MEANS:], means, activity, level, draw)

    @jax.default_matmul_precision("float32")  # A TPU would otherwise multiply in bfloat16.
    def first_bits(self, coefficients: jax.Array, activity: jax.Array) -> jax.Array:
        """[B]: the estimate for level 1."""
        y = self.arch.first_level(coefficients, activity)
        context = self.context(y / FIRST_SPREAD) + self.magnitude_context(bit_length(y))
        log_scale, mean = jnp.split(self.parameters[0](context[..., 0, :]), 2, axis=-1)
        scale = jnp.exp(jnp.minimum(log_scale + np.log(FIRST_SPREAD), _LARGEST_LOG_SCALE))
        return jnp.sum(gaussian_bits(y, mean * FIRST_SPREAD, scale), axis=(1, 2, 3))

    def later_bits(self, coefficients: jax.Array, activity: jax.Array, level: jax.Array) -> jax.Array:
        """[B]: the estimate for one level above the first, by itself."""
        schedule = self.arch.schedule
        earlier, now = (schedule.quantise(abs(coefficients), each) for each in (level - 1, level))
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


def init(arch: BitplaneArchitecture, key: jax.Array) -> Params:
    return BitplaneSic(arch).init(key, jnp.zeros((1, STRIDE, STRIDE, 3)))["params"]
