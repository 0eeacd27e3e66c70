"""The tables that a pass's symbols are coded under (docs/format.md)."""

from sic_jax.exact.fixed_point import COARSE

# The kinds of question: whether a coefficient reaches its new step, and with which sign; whether it then has yet
# another bit; the bit after its leading one; and any later bit.
BORN, LONGER, SECOND, LATER = range(4)
KINDS = 4
# Each kind has a table for every relative scale up to ±12, in sixteenths.
MIDDLE = 12 * COARSE.one
SCALES = 2 * MIDDLE + 1
# The last table is an even chance.
PLAIN = KINDS * SCALES
# How far the relative scale falls when the step doubles.
SLOPE = 1.5
