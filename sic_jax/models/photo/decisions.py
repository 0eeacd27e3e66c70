"""The tables that a pass's symbols are coded under (docs/reference/format.md)."""

# The kinds of binary decision: whether a coefficient reaches its new step, and with which sign; whether it then has
# yet another bit; the bit after its leading one; and any later bit.
SIGNIFICANCE, PREFIX, FIRST_REFINEMENT, LATER_REFINEMENT = range(4)
KINDS = 4
# Each kind has a table for every relative scale up to ±12, in eighths.
ONE = 8
MIDDLE = 12 * ONE
SCALES = 2 * MIDDLE + 1
# The byte that stands for a scale of 0.
ZERO = 128
# The last two tables are an even chance, and that of the coded-block flag.
BYPASS, CODED_BLOCK = KINDS * SCALES, KINDS * SCALES + 1
# How far the relative scale falls when the step doubles.
SLOPE = 1.5
