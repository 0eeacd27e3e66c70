"""Entropy models, which give the bits of latents in training and their bytes in a file, and samplers of unsent ones.

Start with `Hyperprior`. For any other design, extend `FloatEntropyModel`. `compress_gaussian` codes a plain array.
"""

from sic_jax.entropy.coding import compress_gaussian, decompress_gaussian
from sic_jax.entropy.context import EntropyParameters, MaskedContext
from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.entropy.float_form import FloatEntropyModel, Sender
from sic_jax.entropy.gaussian import gaussian_bits, logistic_bits
from sic_jax.entropy.hyperprior import Coded, Hyperprior
from sic_jax.entropy.model import EntropyModel, Gaussian
from sic_jax.entropy.samplers import GaussianSampler, Known, LearnedSampler, Noise, UniformSampler

__all__ = [
    "Coded",
    "EntropyModel",
    "EntropyParameters",
    "FactorizedPrior",
    "FloatEntropyModel",
    "Gaussian",
    "GaussianSampler",
    "Hyperprior",
    "Known",
    "LearnedSampler",
    "MaskedContext",
    "Noise",
    "Sender",
    "UniformSampler",
    "compress_gaussian",
    "decompress_gaussian",
    "gaussian_bits",
    "logistic_bits",
]
