"""A codec of one's own: its transforms, its entropy model, its loss and its config.

    sic train --config=examples/own_model.py --workdir=runs/own
    sic compress photo.jpg photo.sic --model runs/own --plugin examples/own_model.py
    sic decompress photo.sic photo.png --model runs/own --plugin examples/own_model.py

It trains in a few minutes on a CPU. docs/own-model.md is the guide.
"""

import flax.linen as nn
import jax

from sic_jax import entropy, layers, losses, plugins

# Latents start this many times larger than pixels, so that rounding does not erase them.
GAIN = 8.0


class Residual(nn.Module):
    """Two convolutions, added to their input. It starts close to the identity."""

    width: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        hidden = nn.gelu(layers.Conv(self.width, 3)(x))
        return x + layers.Conv(x.shape[-1], 3, variance=0.01)(hidden)


class Analysis(nn.Module):
    """Pixels [B, 16h, 16w, 3] to latents [B, h, w, channels]."""

    width: int
    channels: int

    @nn.compact
    def __call__(self, pixels: jax.Array) -> jax.Array:
        x = layers.Dense(self.width)(layers.space_to_depth(pixels - 0.5, 8))
        x = Residual(self.width)(x)
        return GAIN * layers.Conv(self.channels, 5, stride=2)(x)


class Synthesis(nn.Module):
    """Rounded latents back to pixels."""

    width: int

    @nn.compact
    def __call__(self, y_hat: jax.Array) -> jax.Array:
        x = layers.UpConv(self.width)(y_hat / GAIN)
        x = Residual(self.width)(x)
        return 0.5 + layers.depth_to_space(layers.Conv(3 * 8 * 8, 3, variance=0.1)(x), 8)


class OwnCodec(plugins.TransformCodec):
    """Each field is a config key, such as --config.model.context=checkerboard."""

    width: int = 48
    channels: int = 48
    context: str = ""

    def setup(self) -> None:
        self.analysis = Analysis(self.width, self.channels)
        self.entropy_model = entropy.Hyperprior(self.channels, width=32, context=self.context or None)
        self.synthesis = Synthesis(self.width)


def loss(codec: OwnCodec, pixels: jax.Array, key: jax.Array, lmbda: float = 0.01) -> tuple[jax.Array, dict]:
    """R + λ·255²·MSE, and the terms to log. `lmbda` is the config key loss.lmbda."""
    decoded, bits = codec(pixels, key)
    terms = {"bpp_estimate": losses.bits_per_pixel(bits, pixels), "mse": losses.mse(pixels, decoded)}
    return losses.weighted_sum(terms, {"bpp_estimate": 1.0, "mse": lmbda * 255**2}), terms


plugins.register_codec("own_model", OwnCodec, loss, loss_metrics=["psnr"])


def get_config() -> dict:
    """Any key that is left out keeps its default."""
    return {
        "objective": "own_model",
        "num_steps": 2_000,
        "batch_size": 8,
        "log_every": 100,
        "eval_every": 1_000,
        "data": {"crop_size": 128, "eval_images": 4, "cache_mb": 384, "threads": 1},
        "optimizer": {"learning_rate": 2e-3, "schedule": "cosine", "warmup_steps": 20, "b2": 0.99, "clip_norm": 1.0},
    }
