"""Conditional perceptual compression (Xu et al., Section 3.2): first the MSE codec, then g₂ with the codec frozen."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.compilation import on_host
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import (
    Inputs,
    Outcome,
    Recipe,
    Tree,
    Update,
    Weights,
    check_parent,
    loss_metrics,
)
from sic_jax.contracts.settings import PLAIN_ADAM, RunSettings
from sic_jax.data.stream import Stream
from sic_jax.errors import SicError
from sic_jax.layers.spectral import STATISTICS
from sic_jax.models.conditional.adversaries import Adversary, Condition, PixelDiscriminator, WassersteinCritic
from sic_jax.models.conditional.architecture import (
    ConditionalArchitecture,
    LabelArchitecture,
    SegmentationArchitecture,
)
from sic_jax.models.conditional.label_codec import LabelNetworks
from sic_jax.models.conditional.segmentation_codec import SegmentationNetworks
from sic_jax.models.conditional.settings import (
    AdversarySettings,
    ConditionalLoss,
    continued,
)

_GENERATOR_FIELDS = ("generative", "noise", "binary_noise", "pixel_noise", "generator_widths", "spade_width")


class ConditionalObjective:
    """With `loss.beta` above 0, it is the paper's comparison instead: all networks train together, all the time."""

    constants = None

    def __init__(self, settings: RunSettings, parent: Model | None) -> None:
        self._arch: ConditionalArchitecture = settings.model
        self._settings, self._parent, self._joint = settings, parent, settings.loss.beta > 0
        arch, gan, total = self._arch, settings.gan, settings.num_steps
        self._nets = LabelNetworks(arch) if arch.task == "label" else SegmentationNetworks(arch)
        self.loss_metrics = loss_metrics(parent, psnr=settings.loss.lmbda)
        check_parent(parent, arch, free=_GENERATOR_FIELDS)
        if self._joint and not arch.generative:
            raise SicError("loss.beta trains the generative decoder, so model.generative must be true")
        self._adversary: Adversary = (
            WassersteinCritic(gan) if arch.task == "label" else PixelDiscriminator(gan, arch.contexts)
        )
        staged = arch.generative and not self._joint
        borders: tuple[int, int] = gan.borders(total) if staged else (total, total)
        self._codec_steps, self._generator_start = borders
        if not self._codec_steps and parent is None:
            raise SicError("gan.codec_share leaves the codec no step to train in, and there is no init_from")
        self.updates = self._updates()

    def _updates(self) -> list[Update]:
        settings, critic = self._settings, self._settings.discriminator_optimizer
        if self._joint:
            return [
                Update("joint", self._joint_loss, settings.optimizer),
                Update("discriminator", self._adversary_loss, critic, "discriminator/"),
            ]
        updates = [Update("codec", self._codec_loss, settings.optimizer, steps=range(self._codec_steps))]
        if self._arch.generative:
            matching, rest = (
                range(self._codec_steps, self._generator_start),
                range(self._generator_start, settings.num_steps),
            )
            updates += [
                Update("discriminator", self._matching_loss, critic, steps=matching),
                Update("generator", self._generator_loss, settings.generator_optimizer, steps=rest),
                Update("discriminator", self._adversary_loss, critic, "discriminator/", rest),
            ]
        return updates

    def shapes(self) -> dict[str, Weights]:
        weights = self._networks(self._nets.param_shapes())
        if self._arch.generative:
            weights["discriminator"] = jax.eval_shape(self._new_adversary, jax.random.key(0))
        return weights

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        variables, parent = self._nets.new_params(self._settings.seed), self._parent
        if parent is not None:
            variables |= parent.params if parent.arch == self._arch else {"codec": parent.params["codec"]}
        weights = self._networks(variables)
        if self._arch.generative:
            weights["discriminator"] = on_host(self._new_adversary, self._settings.seed)
        return weights

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        """A g₂ that has not begun to train is left out."""
        if self._joint:
            weights = {name: _part(weights["joint"], name) for name in ("codec", "generator")}
        generative = self._arch.generative and (self._joint or step > self._generator_start)
        arch = dataclasses.replace(self._arch, generative=generative)
        params = {name: _variables(weights[name]) for name in ("codec", "generator")[: 1 + generative]}
        if self._parent is not None and not self._codec_steps:
            # The parent's integer tensors are kept, not derived again, so its fingerprint is kept on any machine.
            return Model(arch, params, self._parent.exact)
        return dataclasses.replace(self._nets, arch=arch).export(params)

    def _networks(self, variables: Params) -> dict[str, Weights]:
        params, statistics = ({n: v.get(part, {}) for n, v in variables.items()} for part in ("params", STATISTICS))
        if self._joint:
            return {"joint": Weights(params, statistics)}
        return {name: Weights(params[name], statistics[name]) for name in variables}

    def _new_adversary(self, key: jax.Array) -> Weights:
        pixels, side = self._nets.blank()
        coded = jax.eval_shape(lambda: self._nets.codec().init_with_output(key, pixels, self._nets.one_hot(side), key))
        return self._adversary.new(key, Condition(jnp.zeros(coded[0].code.shape), self._nets.one_hot(side), pixels))

    def _side(self, inputs: Inputs) -> jax.Array:
        return self._nets.one_hot(inputs.batch["labels" if self._arch.task == "label" else "side"])

    def _distortion(self, picture: jax.Array, inputs: Inputs) -> tuple[jax.Array, jax.Array]:
        """The MSE, and its term in the loss."""
        mse = jnp.mean(jnp.square(picture - inputs.batch["pixels"]))
        return mse, self._settings.loss.lmbda * 255**2 * mse

    def _code(self, weights: Weights, inputs: Inputs, key: jax.Array) -> tuple[jax.Array, Outcome, Condition]:
        """H(M | Y) + λ·Δ, with the rate in bits per pixel."""
        pixels, side = inputs.batch["pixels"], self._side(inputs)
        coded, statistics = _training(self._nets.codec(True), weights, pixels, side, key, self._joint)
        bpp, (mse, distortion) = jnp.sum(coded.bits) / pixels[..., 0].size, self._distortion(coded.picture, inputs)
        condition = Condition(coded.code, side, jax.lax.stop_gradient(coded.picture))
        return bpp + distortion, Outcome({"bpp_estimate": bpp, "mse": mse}, statistics), condition

    def _codec_loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        return self._code(weights, inputs, inputs.key)[:2]

    def _frozen(self, inputs: Inputs) -> Condition:
        codec, side = self._nets.codec().bind(_variables(inputs.others["codec"])), self._side(inputs)
        code = codec.quantise(codec.analyse(inputs.batch["pixels"], side))
        return Condition(code, side, codec.synthesise(code, side))

    def _generate(
        self, weights: Weights, inputs: Inputs, condition: Condition, key: jax.Array
    ) -> tuple[jax.Array, Outcome]:
        noise = self._nets.noise(key, condition.base)
        fake, statistics = _training(self._nets.generator(True), weights, *condition, noise)
        fixed = jax.lax.stop_gradient(condition)
        loss = self._adversary.generator_loss(inputs.others["discriminator"], fake, fixed)
        metrics = {"adversarial": loss, "generator_mse": self._distortion(fake, inputs)[0]}
        return loss, Outcome(metrics, statistics, {"fake": fake, "code": fixed.code, "base": fixed.base})

    def _generator_loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """No distortion term: by Theorem 2.6, matching p(X | M, Y) already bounds the MSE at twice g₁'s."""
        return self._generate(weights, inputs, self._frozen(inputs), inputs.key)

    def _joint_loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """R + λ·Δ + β·d for the encoder and g₂. g₁ learns from the same codes, and does not affect them."""
        codec_key, noise_key = jax.random.split(inputs.key)
        loss, coded, condition = self._code(_part(weights, "codec"), inputs, codec_key)
        adversarial, generated = self._generate(_part(weights, "generator"), inputs, condition, noise_key)
        loss += self._settings.loss.lmbda * 255**2 * generated.metrics["generator_mse"]
        statistics = {"codec": coded.statistics, "generator": generated.statistics}
        outcome = Outcome(coded.metrics | generated.metrics, statistics, generated.passed_on)
        return loss + self._settings.loss.beta * adversarial, outcome

    def _adversary_loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """Real pictures against g₂'s, of which a share is replaced by real ones that belong to other codes."""
        pixels, fake = inputs.batch["pixels"], inputs.batch["fake"]
        if mismatched := round(self._settings.gan.mismatch_share * len(fake)):
            fake = jnp.where(jnp.arange(len(fake))[:, None, None, None] < mismatched, jnp.roll(pixels, 1, axis=0), fake)
        condition = Condition(inputs.batch["code"], self._side(inputs), inputs.batch["base"])
        return self._adversary.loss(weights, pixels, fake, condition, inputs.key)

    def _matching_loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """Real pictures under their own codes against real pictures under others', so that M and Y are heeded."""
        pixels = inputs.batch["pixels"]
        return self._adversary.loss(weights, pixels, jnp.roll(pixels, 1, axis=0), self._frozen(inputs), inputs.key)


def _training(network: nn.Module, weights: Weights, *inputs: Any) -> tuple[Any, Tree]:
    """A network's output, and its next statistics."""
    output, updated = network.apply(_variables(weights), *inputs, mutable=[STATISTICS])
    return output, updated.get(STATISTICS, {})


def _variables(weights: Weights) -> Params:
    return {"params": weights.params} | ({STATISTICS: weights.statistics} if weights.statistics else {})


def _part(weights: Weights, name: str) -> Weights:
    return Weights(weights.params[name], weights.statistics[name])


_SECTIONS = {
    "loss": ConditionalLoss(),
    "gan": AdversarySettings(),
    "generator_optimizer": PLAIN_ADAM,
    "discriminator_optimizer": PLAIN_ADAM,
}
LABEL = Recipe(ConditionalObjective, {"model": LabelArchitecture(), **_SECTIONS}, continued)
SEGMENTATION = Recipe(ConditionalObjective, {"model": SegmentationArchitecture(), **_SECTIONS}, continued)
