"""An entropy model to put in a codec of one's own."""

import functools
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact.entropy_model import ExactModel
from sic_jax.coding.exact.latent_coding import LatentCoder, rounded
from sic_jax.coding.exact.layout import EntropyLayout, HyperLayer
from sic_jax.entropy.hyper_transforms import HyperAnalysis
from sic_jax.entropy.model import EntropyModel
from sic_jax.layers.gradients import add_noise, ste_round


class Coded(NamedTuple):
    """ŷ [B, h, w, C], rounded with a straight-through gradient, and the estimated bits [B] of y and z."""

    y_hat: jax.Array
    bits: jax.Array


class Hyperprior(EntropyModel):
    """The mean-scale hyperprior of Minnen et al. (2018), for latents y [B, h, w, channels].

    `context` adds a 5×5 context model, in the order "raster" or "checkerboard".

        model = Hyperprior(channels=32, width=16, context="checkerboard")
        params = model.init(key, y)["params"]
        y_hat, bits = model.apply({"params": params}, y, key)
        coder = model.coder(params)
        coder.decompress(coder.compress(y[0]), y.shape[1:3])    # y_hat[0], on every machine
    """

    channels: int
    width: int = 64
    context: str | None = None

    @property
    def layout(self) -> EntropyLayout:
        layers = HyperLayer(self.width, 5, 2), HyperLayer(self.width, 5, 2), HyperLayer(2 * self.channels)
        return EntropyLayout(
            (self.channels,),
            self.width,
            layers,
            "edge",
            leaky=True,
            context_width=self.width if self.context else 0,
            parameter_widths=(2 * self.width,) * 2,
            context=self.context or "raster",
            magnitudes=True,
        )

    def setup(self) -> None:
        super().setup()
        self.h_a = HyperAnalysis(self.width, "edge")

    def __call__(self, y: jax.Array, key: jax.Array | None = None) -> Coded:
        """With a `key`, the bits are those of noisy latents, as training needs. Without, they are those of ŷ and ẑ."""
        z = self.summarise(y)
        y_hat, z_hat = ste_round(y), ste_round(z)
        y, z = (y_hat, z_hat) if key is None else map(add_noise, (y, z), jax.random.split(key))
        y_bits = self.bits(y, self.predict(y_hat, z_hat)[0])
        return Coded(y_hat, jnp.sum(y_bits, axis=(1, 2, 3)) + jnp.sum(self.prior(z), axis=(1, 2, 3)))

    def summarise(self, y: jax.Array) -> jax.Array:
        """h_a: z before rounding."""
        return self.h_a(jnp.sign(y) * jnp.log1p(abs(y)))

    @nn.nowrap
    def coder(self, params: dict[str, Any]) -> "Coder":
        """Exports the model, to write and read real bytes."""
        return Coder(self.clone(), params)


class Coder:
    """Codes one picture's latents in integer arithmetic. Make one with `Hyperprior.coder`."""

    def __init__(self, model: Hyperprior, params: dict[str, Any]) -> None:
        self._summarise = functools.partial(model.apply, {"params": params}, method="summarise")
        self._coder = LatentCoder(ExactModel(model.layout, model.export(params)))

    def compress(self, y: jax.Array | np.ndarray) -> tuple[bytes, bytes]:
        """The bytes of z and of y, for y [h, w, C]."""
        z = rounded(np.asarray(self._summarise(y[None]))[0])
        (level,) = self._coder.encode_y(np.asarray(y), self._coder.model.hyper(z, y.shape[0], y.shape[1]))
        return self._coder.encode_z(z), level

    def decompress(self, chunks: tuple[bytes, bytes], size: tuple[int, int]) -> np.ndarray:
        """ŷ as float32 [h, w, C], where `size` is (h, w)."""
        hyper = self._coder.model.hyper(self._coder.decode_z(chunks[0], *size), *size)
        return self._coder.decode_y(chunks[1:], hyper)[1]
