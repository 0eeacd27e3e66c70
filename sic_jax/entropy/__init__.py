"""Entropy models, which give the bits of latents in training and their bytes in a file, and samplers of unsent ones.

Start with `Hyperprior`. Its parts are here too, for a model of another shape.
"""

from sic_jax.entropy.context import EntropyParameters, MaskedContext
from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.entropy.gaussian import gaussian_bits, logistic_bits
from sic_jax.entropy.hyperprior import Coded, Hyperprior
from sic_jax.entropy.model import EntropyModel, Gaussian
from sic_jax.entropy.samplers import GaussianSampler, Known, LearnedSampler, Noise, UniformSampler

__all__ = [
    "Coded",
    "EntropyModel",
    "EntropyParameters",
    "FactorizedPrior",
    "Gaussian",
    "GaussianSampler",
    "Hyperprior",
    "Known",
    "LearnedSampler",
    "MaskedContext",
    "Noise",
    "UniformSampler",
    "gaussian_bits",
    "logistic_bits",
]
