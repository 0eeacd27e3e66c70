"""A preset's objective, with stand-ins for what is not at hand: an untrained parent, and pretrained weights."""

import itertools
import warnings
from typing import Any

import numpy as np

from sic_jax import compilation
from sic_jax.codec import families
from sic_jax.contracts.objective import Objective
from sic_jax.errors import SicWarning
from sic_jax.metrics import backbones, pretrained
from sic_jax.training import config, hardware, run
from sic_jax.training.settings import Settings

# Each convolution's taps and outputs, and the channels that LPIPS reads.
_LAYERS = {
    "alexnet": ((11, 5, 3, 3, 3), (64, 192, 384, 256, 256), (64, 192, 384, 256, 256)),
    "vgg16": ((3,) * 13, (64, 64, 128, 128, 256, 256, 256, *(512,) * 6), (64, 128, 256, 512, 512)),
}


def settings_of(spec: str, *keys: str) -> Settings:
    """Each of `keys` is KEY=VALUE."""
    compilation.enable_cache()
    return hardware.suited(config.override(config.load(spec).config, [config.FLAG + key for key in keys]))


def objective_of(spec: str, settings: Settings) -> Objective:
    backbones.load_weights = _weights  # type: ignore[assignment]
    if hasattr(settings, "model"):
        return run.make_objective(settings, None)
    networks = families.networks(settings_of(f"sic:{spec.partition(':')[2]}").model)
    return run.make_objective(settings, networks.export(networks.new_params(0)))


def _weights(network: str) -> Any:
    if pretrained.at_hand(network):
        return pretrained.load(network)
    warnings.warn(f"random weights stand in for {network}'s, which take the same time", SicWarning, stacklevel=1)
    rng, (taps, widths, read) = np.random.default_rng(0), _LAYERS[network]

    def layer(size: int, inputs: int, outputs: int) -> dict[str, np.ndarray]:
        kernel = rng.normal(0, (2 / inputs) ** 0.5 / size, (size, size, inputs, outputs))
        return {"kernel": kernel.astype(np.float32), "bias": np.zeros(outputs, np.float32)}

    sizes = zip(taps, itertools.pairwise((3, *widths)), strict=True)
    layers = {f"Conv_{index}": layer(size, *pair) for index, (size, pair) in enumerate(sizes)}
    heads = [{"Conv_0": {"kernel": np.full((1, 1, width, 1), 0.1, np.float32)}} for width in read]
    return {pretrained.NETWORKS[network].key: layers} | {f"NetLinLayer_{i}": head for i, head in enumerate(heads)}
