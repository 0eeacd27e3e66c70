"""The passes in floats: what they ask, and how many bits the decisions take.

`magnitudes` are the coefficients' own, and `shifts` say how many of their last bits are unknown. Both are [B, h, w, C].
`activity_map` is from `activity.measure`.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.resampling import join
from sic_jax.models.photo import activity, bands, decisions
from sic_jax.models.photo.blocks import Known
from sic_jax.models.photo.context import ROUND_UP, Context, sizes

# The relative scales at which a logit's curve bends.
_KNOTS = (-3.0, -1.5, 0.0, 1.5)
# For each kind of decision: the slope, the constant, and the change of slope at each knot.
FIRST_CURVES = np.array([[1, 0, 0, 0, -0.2, -0.5], [0.3, -1, 0, 0, 0, 0], [0.1, -0.5, 0, 0, 0, 0], [0] * 6], "f4")


def logit(curve: jax.Array, scale: jax.Array) -> jax.Array:
    bends = (change * jax.nn.relu(scale - knot) for change, knot in zip(curve[2:], _KNOTS, strict=True))
    return sum(bends, curve[0] * scale + curve[1])


def power_of_two(exponents: jax.Array) -> jax.Array:
    """Exact, which `exp2` is not."""
    return jax.lax.bitcast_convert_type((exponents.astype(jnp.int32) + 127) << 23, jnp.float32)


def known(magnitudes: jax.Array, shifts: jax.Array) -> jax.Array:
    """The bits that are known, as a whole number."""
    return jnp.floor(magnitudes * power_of_two(-shifts))


def centroids(magnitudes: jax.Array, shifts: jax.Array) -> jax.Array:
    whole = known(magnitudes, shifts)
    return jnp.where(whole > 0, (whole + bands.CENTROID) * power_of_two(shifts), 0)


def lengths(magnitudes: jax.Array, shifts: jax.Array) -> jax.Array:
    length = _bit_length(magnitudes)
    return jnp.where(length > shifts, length, 0)


def activity_of(magnitudes: jax.Array) -> jax.Array:
    return activity.measure(_bit_length(magnitudes))


def ask(
    context: Context, activity_map: jax.Array, magnitudes: jax.Array, shifts: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The policy's offsets, and the shifts after the pass."""
    known_lengths = lengths(magnitudes, shifts)
    if_zero, if_known = context.policy(_inputs(context, activity_map, known_lengths))
    offsets = jnp.clip(jnp.where(known_lengths > 0, if_known, if_zero), -bands.FINER, bands.COARSER)
    targets = jnp.floor(
        jax.lax.stop_gradient(offsets) + jnp.asarray(context.arch.usual_shifts + ROUND_UP)[context.number]
    )
    targets = jnp.clip(targets, 0, shifts)
    return offsets, jnp.where(in_use(context), targets, shifts)


def for_decoders(activity_map: jax.Array, magnitudes: jax.Array, shifts: jax.Array, number: jax.Array) -> Known:
    return Known(lengths(magnitudes, shifts), shifts, activity.interpolated(activity_map, *shifts.shape[1:3]), number)


def in_use(context: Context) -> jax.Array:
    """[C]: whether the pass may ask about a channel."""
    return jnp.arange(bands.CHANNELS) < jnp.asarray(context.arch.channels)[context.number]


def bits(
    context: Context,
    curves: jax.Array,
    activity_map: jax.Array,
    magnitudes: jax.Array,
    before: jax.Array,
    after: jax.Array,
) -> jax.Array:
    """Each coefficient's cost in the pass. For one that is not asked, it is what its next bit would have cost."""
    first_half = np.indices(before.shape[1:3]).sum(axis=0)[..., None] % 2 == 0
    states = before, jnp.where(first_half, after, before)
    first, second = (
        context.scales(_inputs(context, activity_map, lengths(magnitudes, each)), half)
        for half, each in enumerate(states)
    )
    even_row = np.arange(before.shape[1])[:, None, None] % 2 == 0
    pairs = jnp.where(even_row, first, second), jnp.where(even_row, second, first)
    after = jnp.clip(after, 0, jnp.maximum(before - 1, 0))
    coarseness = after - jnp.asarray(context.arch.usual_shifts)[context.number]
    scale = jnp.concatenate(pairs, axis=-1).reshape(before.shape) - decisions.SLOPE * coarseness

    def cost(decision: jax.Array | bool, kind: int) -> jax.Array:
        return _cost(decision, logit(curves[kind], scale))

    earlier, now, more = known(magnitudes, before), known(magnitudes, after), before - after - 1
    born, longer, next_bit = now > 0, _bit_length(now) - 1, known(magnitudes, before - 1) > 2 * earlier
    refining = jnp.where(
        earlier == 1, logit(curves[decisions.FIRST_REFINEMENT], scale), logit(curves[decisions.LATER_REFINEMENT], scale)
    )
    size = 1 + longer * (1 + cost(True, decisions.PREFIX)) + (longer < more) * cost(False, decisions.PREFIX)
    first_bits = jnp.where(
        earlier > 0, _cost(next_bit, refining) + more, cost(born, decisions.SIGNIFICANCE) + born * size
    )
    return first_bits * (before > 0)


def _cost(decision: jax.Array | bool, logits: jax.Array) -> jax.Array:
    return jax.nn.softplus(jnp.where(decision, -logits, logits)) / math.log(2)


def _bit_length(x: jax.Array) -> jax.Array:
    return jnp.maximum((jax.lax.bitcast_convert_type(x, jnp.int32) >> 23) - 126, 0).astype(jnp.float32)


def _inputs(context: Context, activity_map: jax.Array, lengths: jax.Array) -> jax.Array:
    batch, height, width, _ = lengths.shape
    border = (0, 0), (1, 1), (1, 1), (0, 0)
    places = np.pad(bands.places(height, width)[None], border).astype(np.float32)
    step = jnp.asarray(context.arch.steps, jnp.float32)[context.number]
    given = (
        jnp.broadcast_to(places, (batch, *places.shape[1:])),
        jnp.pad(activity.repeated(activity_map, height, width) / 2, border),
    )
    return join(*given, sizes(jnp.pad(lengths, border), step))
