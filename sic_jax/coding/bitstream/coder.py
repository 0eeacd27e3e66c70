"""The range coder: constriction's, or the same in plain Python where that cannot be installed, as on ARM Linux."""

try:
    from constriction import stream

    RangeEncoder, RangeDecoder = stream.queue.RangeEncoder, stream.queue.RangeDecoder
    Categorical, Uniform = stream.model.Categorical, stream.model.Uniform
except ModuleNotFoundError:
    from sic_jax.coding.bitstream.plain_coder import Categorical, RangeDecoder, RangeEncoder, Uniform

__all__ = ["Categorical", "RangeDecoder", "RangeEncoder", "Uniform"]
