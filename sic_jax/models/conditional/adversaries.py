"""The two ways in which g₂ is held to p(X | M, Y): a Wasserstein critic for digits, and OASIS's loss for maps."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp

from sic_jax.contracts.objective import Outcome, Tree, Weights
from sic_jax.grids import enlarge
from sic_jax.layers.spectral import STATISTICS
from sic_jax.models.conditional.label_codec import Critic
from sic_jax.models.conditional.settings import AdversarySettings
from sic_jax.models.conditional.unet import UNet
from sic_jax.pictures import label_maps


class Condition(NamedTuple):
    code: jax.Array
    side: jax.Array  # One-hot.
    base: jax.Array  # g₁'s picture.


class Adversary(Protocol):
    def new(self, key: jax.Array, condition: Condition) -> Weights: ...

    def generator_loss(self, weights: Weights, fake: jax.Array, condition: Condition) -> jax.Array: ...

    def loss(
        self, weights: Weights, real: jax.Array, fake: jax.Array, condition: Condition, key: jax.Array
    ) -> tuple[jax.Array, Outcome]: ...


class WassersteinCritic:
    """WGAN-GP (Gulrajani et al., 2017), with Karras et al.'s (2018) term that keeps the scores near zero."""

    def __init__(self, settings: AdversarySettings) -> None:
        self._critic, self._penalty, self._drift = Critic(settings.widths), settings.penalty, settings.drift

    def new(self, key: jax.Array, condition: Condition) -> Weights:
        return Weights(self._critic.init(key, condition.base, condition.code, condition.side)["params"])

    def generator_loss(self, weights: Weights, fake: jax.Array, condition: Condition) -> jax.Array:
        return -jnp.mean(self._score(weights, fake, condition))

    def loss(
        self, weights: Weights, real: jax.Array, fake: jax.Array, condition: Condition, key: jax.Array
    ) -> tuple[jax.Array, Outcome]:
        of_real = self._score(weights, real, condition)
        distance = jnp.mean(of_real - self._score(weights, fake, condition))
        between = fake + jax.random.uniform(key, (len(real), 1, 1, 1)) * (real - fake)
        slopes = jax.grad(lambda x: jnp.sum(self._score(weights, x, condition)))(between)
        penalty = jnp.mean(jnp.square(jnp.sqrt(jnp.sum(jnp.square(slopes), axis=(1, 2, 3)) + 1e-12) - 1))
        loss = self._penalty * penalty + self._drift * jnp.mean(jnp.square(of_real)) - distance
        return loss, Outcome({"wasserstein": distance, "penalty": penalty})

    def _score(self, weights: Weights, pictures: jax.Array, condition: Condition) -> jax.Array:
        return jnp.asarray(self._critic.apply({"params": weights.params}, pictures, condition.code, condition.side))


class PixelDiscriminator:
    """Names each real pixel's class, and calls each generated pixel class N (Sushko et al., 2021).

    It sees M as g₁'s picture, which stands for it one to one (Xu et al., Lemma 2.6.1).
    """

    def __init__(self, settings: AdversarySettings, contexts: int) -> None:
        self._unet, self._penalty = UNet(settings.widths, contexts + 1, spectral=True), settings.penalty

    def new(self, key: jax.Array, condition: Condition) -> Weights:
        variables = self._unet.init(key, _inputs(condition.base, condition))
        return Weights(variables["params"], variables[STATISTICS])

    def generator_loss(self, weights: Weights, fake: jax.Array, condition: Condition) -> jax.Array:
        return balanced_cross_entropy(self._logits(weights, fake, condition)[0], condition.side)

    def loss(
        self, weights: Weights, real: jax.Array, fake: jax.Array, condition: Condition, key: jax.Array
    ) -> tuple[jax.Array, Outcome]:
        mask = label_mix_mask(condition.side, key)
        # Each picture's three versions are adjacent, so that none leaves its device.
        pictures = jnp.stack([real, fake, jnp.where(mask, real, fake)], axis=1).reshape(-1, *real.shape[1:])
        logits, statistics = self._logits(weights, pictures, condition._replace(base=condition.base.repeat(3, axis=0)))
        of_real, of_fake, of_mixed = logits.reshape(len(real), 3, *logits.shape[1:]).swapaxes(0, 1)
        terms = {
            "real": balanced_cross_entropy(of_real, condition.side),
            "fake": -jnp.mean(jax.nn.log_softmax(of_fake)[..., -1]),
            "label_mix": jnp.mean(jnp.square(of_mixed - jnp.where(mask, of_real, of_fake))),
        }
        return terms["real"] + terms["fake"] + self._penalty * terms["label_mix"], Outcome(terms, statistics)

    def _logits(self, weights: Weights, pictures: jax.Array, condition: Condition) -> tuple[jax.Array, Tree]:
        variables = {"params": weights.params, STATISTICS: weights.statistics}
        (logits, _), updated = self._unet.apply(variables, _inputs(pictures, condition), mutable=[STATISTICS])
        return logits, updated[STATISTICS]


def balanced_cross_entropy(logits: jax.Array, side: jax.Array) -> jax.Array:
    """The mean over the batch's classes of each one's mean loss, for logits [B, H, W, N + 1] and one-hot Y."""
    targets = enlarge(side, label_maps.FACTOR)
    counts = jnp.sum(targets, axis=(0, 1, 2))
    losses = -jnp.sum(targets * jax.nn.log_softmax(logits)[..., :-1], axis=(0, 1, 2))
    return jnp.sum(losses / jnp.maximum(counts, 1)) / jnp.sum(counts > 0)


def label_mix_mask(side: jax.Array, key: jax.Array) -> jax.Array:
    """[B, H, W, 1]: in each picture, each class is taken whole from the real one or from the generated one."""
    chosen = jax.random.bernoulli(key, shape=(len(side), 1, 1, side.shape[-1]))
    return enlarge(jnp.any((side > 0) & chosen, axis=-1, keepdims=True), label_maps.FACTOR)


def _inputs(pictures: jax.Array, condition: Condition) -> jax.Array:
    # What g₂ adds is small, and spectral normalisation would keep the network from enlarging it.
    return jnp.concatenate([4 * condition.base - 2, 16 * (pictures - condition.base)], axis=-1)
