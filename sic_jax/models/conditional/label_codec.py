"""The codec for labelled digits (Xu et al., Figure 8): 32×32 grey pixels to a few bits. Y is one-hot, [B, contexts]."""

import hashlib
import itertools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.bitstream import prefix_codes
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Program
from sic_jax.layers.convolution import Conv, UpConv
from sic_jax.layers.dense import Dense
from sic_jax.layers.gradients import straight_through
from sic_jax.models.conditional.architecture import LabelArchitecture
from sic_jax.models.conditional.network import Coded, ConditionalNetworks, batch_norm
from sic_jax.pictures.digits import SIDE

_LEAKY_SLOPE = 0.2
# Keeps the logit of g₁'s picture small enough for g₂ to overturn.
_GUIDE_MARGIN = 0.02
_RAREST_BIT = 1e-4


class LabelNetworks(ConditionalNetworks):
    def codec(self, train: bool = False) -> nn.Module:
        return LabelCodec(self.arch, train)

    def generator(self, train: bool = False) -> nn.Module:
        return LabelGenerator(self.arch, train)

    def blank(self) -> tuple[jax.Array, jax.Array]:
        return jnp.zeros((1, SIDE, SIDE, 1)), jnp.zeros(1, jnp.int32)

    def programs(self) -> dict[str, Program]:
        code, side = f"float32[{self.arch.bits}]", f"float32[{self.arch.contexts}]"
        return self.coding_programs(f"float32[{SIDE}, {SIDE}, 1]", code, side, f"float32[{self.arch.noise}]")

    def exact_tensors(self, params: Params) -> dict[str, np.ndarray]:
        """Huffman's code lengths for equally likely labels and P(M | Y)."""
        one_hot = np.eye(self.arch.contexts, dtype=np.float32)
        logits = np.asarray(self.codec().apply(params["codec"], one_hot, method="prior_logits"))
        chance = np.clip(0.5 + 0.5 * np.tanh(logits.astype(np.float64) / 2), _RAREST_BIT, 1 - _RAREST_BIT)
        tensors = {}
        for index, part in enumerate(self.arch.words):
            words = np.array(list(itertools.product((False, True), repeat=part.stop - part.start)))
            table = np.where(words, chance[:, None, part], 1 - chance[:, None, part]).prod(axis=-1)
            rows = table if index else table.reshape(1, -1)
            tensors[f"lengths/{index}"] = np.stack([prefix_codes.code_lengths(row) for row in rows]).reshape(
                table.shape
            )
        # Unrelated models often have the same lengths, so the fingerprint must also cover what the bits mean.
        encoder = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(params["codec"]["params"]["encoder"]))
        return tensors | {"encoder_digest": np.frombuffer(hashlib.sha256(encoder).digest(), "<i4")}

    def exact_shapes(self) -> dict[str, tuple[int, ...]]:
        sizes = (1 << part.stop - part.start for part in self.arch.words)
        return {"encoder_digest": (8,)} | {f"lengths/{i}": (self.arch.contexts, size) for i, size in enumerate(sizes)}


class LabelCodec(nn.Module):
    """f, g₁ and P(M | Y). M is [B, bits] of ±1."""

    arch: LabelArchitecture
    train: bool

    def setup(self) -> None:
        self.encoder = _Encoder(self.arch, self.train)
        self.decoder = _Decoder(self.arch.widths, self.train)
        self.prior_hidden, self.prior_output = Dense(self.arch.bits), Dense(self.arch.bits)

    def __call__(self, pixels: jax.Array, side: jax.Array, key: jax.Array, detach: bool = False) -> Coded:
        """With `detach`, g₁'s error does not train the encoder."""
        code = self.quantise(self.analyse(pixels, side))
        logits, ones = self.prior_logits(side), (code + 1) / 2
        nats = ones * jax.nn.softplus(-logits) + (1 - ones) * jax.nn.softplus(logits)
        picture = self.synthesise(jax.lax.stop_gradient(code) if detach else code, side)
        return Coded(code, jnp.sum(nats, axis=-1) / jnp.log(2), picture)

    def analyse(self, pixels: jax.Array, side: jax.Array) -> jax.Array:
        return self.encoder(pixels, side)

    def quantise(self, soft: jax.Array) -> jax.Array:
        return straight_through(jnp.where(soft > 0, 1.0, -1.0), soft)

    def synthesise(self, code: jax.Array, side: jax.Array) -> jax.Array:
        return self.decoder(jnp.concatenate([code, side], axis=-1))

    def prior_logits(self, side: jax.Array) -> jax.Array:
        """The log odds that each bit is +1."""
        return self.prior_output(jnp.tanh(self.prior_hidden(side)))


class LabelGenerator(nn.Module):
    """g₂."""

    arch: LabelArchitecture
    train: bool

    @nn.compact
    def __call__(self, code: jax.Array, side: jax.Array, base: jax.Array, noise: jax.Array) -> jax.Array:
        # A sign has exactly one bit of entropy. ONNX Runtime refuses a graph that takes the signs of no values.
        if self.arch.binary_noise and self.arch.noise:
            noise = jnp.where(noise > 0, 1.0, -1.0)
        # The gain gives the one active entry of Y a fair start beside a hundred of noise.
        x = jnp.concatenate([code, side * self.arch.contexts**0.5, noise], axis=-1)
        guide = jax.scipy.special.logit(jnp.clip(base, _GUIDE_MARGIN, 1 - _GUIDE_MARGIN))
        return jax.nn.sigmoid(guide + 10 * _Decoder(self.arch.widths, self.train, name="decoder")(x))


class Critic(nn.Module):
    """Scores [B] for pictures given M and Y, which join late (Yan et al., 2021)."""

    widths: tuple[int, ...]

    @nn.compact
    def __call__(self, x: jax.Array, code: jax.Array, side: jax.Array) -> jax.Array:
        for index, width in enumerate(self.widths):
            x = Conv(width, 4, 2, variance=2, slope=_LEAKY_SLOPE, name=f"layer_{index}")(x)
        width = self.widths[-1]
        features = nn.leaky_relu(Dense(2 * width, name="features")(x.reshape(len(x), -1)), _LEAKY_SLOPE)
        condition = Dense(2 * width, name="embedding")(jnp.concatenate([code, side * side.shape[-1] ** 0.5], axis=-1))
        # A product, where a concatenation would leave the critic to discover that the two must be compared.
        weights = Dense(2 * width, name="projection")(nn.leaky_relu(condition, _LEAKY_SLOPE))
        return Dense(1, name="score")(features)[:, 0] + jnp.sum(features * weights, axis=-1) / (2 * width) ** 0.5


class _Encoder(nn.Module):
    arch: LabelArchitecture
    train: bool

    @nn.compact
    def __call__(self, x: jax.Array, side: jax.Array) -> jax.Array:
        for index, width in enumerate(self.arch.widths):
            x = nn.relu(batch_norm(self.train, f"norm_{index}")(Conv(width, 4, 2, name=f"layer_{index}")(x)))
        return jnp.tanh(Dense(self.arch.bits, name="output")(jnp.concatenate([x.reshape(len(x), -1), side], axis=-1)))


class _Decoder(nn.Module):
    widths: tuple[int, ...]
    train: bool

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        x = Dense(4 * self.widths[-1], name="input")(x).reshape(len(x), 2, 2, -1)
        for index, width in enumerate((*self.widths[-2::-1], 1)):
            x = nn.relu(batch_norm(self.train, f"norm_{index}")(x))
            x = UpConv(width, 4, variance=0.01 if index == len(self.widths) - 1 else 1, name=f"layer_{index}")(x)
        return x
