"""SIC's GAN stage (Section 6 and Appendix D). It tunes g_s and a learned sampler, so the parent's files decode."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from sic_jax import losses
from sic_jax.coding.exact.layout import STRIDE
from sic_jax.compilation import on_host
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import Inputs, Outcome, Recipe, Tree, Update, Weights, loss_metrics
from sic_jax.contracts.settings import OptimizerSettings, RunSettings
from sic_jax.data.stream import Stream
from sic_jax.errors import SicError
from sic_jax.layers.spectral import STATISTICS
from sic_jax.metrics import resnet
from sic_jax.models.sic.architecture import SicArchitecture
from sic_jax.models.sic.discriminator import Discriminator, FeatureDiscriminator, with_details
from sic_jax.models.sic.loss import level_at, loss_constants, picture_levels, sic_loss
from sic_jax.models.sic.network import SicNetworks
from sic_jax.models.sic.settings import GanSettings, LossSettings


class GanObjective:
    """The generator's update comes first, and passes its pictures on to the discriminator's."""

    def __init__(self, settings: RunSettings, parent: Model | None) -> None:
        if parent is None:
            raise SicError("the GAN stage tunes a trained model: set --config.init_from=WORKDIR/model.safetensors")
        if not isinstance(parent.arch, SicArchitecture):
            raise SicError(
                f"the GAN stage tunes a model of the kind sic, and init_from is of the kind {parent.arch.kind}"
            )
        if settings.gan.on_features and not (any(settings.loss.resnet_weights) and len(settings.gan.widths) == 4):
            raise SicError("gan.on_features needs loss.resnet_weights above 0, and four gan.widths")
        self._settings, self._gan, self._parent = settings, settings.gan, parent
        dtype = jnp.dtype(settings.compute.dtype)
        self._model = SicNetworks.of(parent.arch).module(parent.arch, dtype, settings.compute.remat)
        kind = FeatureDiscriminator if self._gan.on_features else Discriminator
        self._discriminator = kind(parent.arch.levels, self._gan.widths, self._gan.condition_channels, dtype)
        frozen = {name: value for name, value in parent.params.items() if name not in ("g_s", "sampler")}
        weights = settings.loss.weights(parent.arch.levels)
        adversarial = self._gan.weight * (weights["lpips"] + weights["ssimulacra2_error"])
        self.constants = {"frozen": frozen, "adversarial": adversarial}
        self.constants |= loss_constants(settings.loss, parent.arch.levels)
        self.loss_metrics = loss_metrics(parent, **settings.loss.metric_weights)
        self.updates = [
            Update("generator", self._generator_loss, settings.optimizer),
            Update("discriminator", self._discriminator_loss, settings.discriminator_optimizer, "discriminator/"),
        ]

    def shapes(self) -> dict[str, Weights]:
        generator = Weights(_generator(SicNetworks.of(self._parent.arch).param_shapes()))
        return {"generator": generator, "discriminator": jax.eval_shape(self._new_discriminator, jax.random.key(0))}

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        discriminator = on_host(self._new_discriminator, self._settings.seed)
        return {"generator": Weights(_generator(self._parent.params)), "discriminator": discriminator}

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        # The parent's integer tensors are kept, not derived again, so its fingerprint is kept on any machine.
        return dataclasses.replace(self._parent, params=self._parent.params | _parts(weights["generator"].params))

    def _new_discriminator(self, key: jax.Array) -> Weights:
        side = 2 ** max(len(self._gan.widths), 4)
        pictures: Any = jnp.zeros((1, 1, side, side, 9 if self._parent.arch.refines else 3))
        if self._gan.on_features:
            pictures = [each[None] for each in resnet.features(self.constants["resnet"], pictures[0, ..., :3])]
        latents = jnp.zeros((1, side // STRIDE, side // STRIDE, self._parent.arch.channels))
        variables = self._discriminator.init(key, pictures, latents, 1)
        return Weights(variables["params"], variables[STATISTICS])

    def _judge(
        self, weights: Weights, frozen: Params, pictures: Tree, y_hat: jax.Array, level: Any
    ) -> tuple[jax.Array, Tree]:
        """Logits for pictures [B, N, ...] or their maps, given the first `level` groups; and the next statistics."""
        variables = {"params": weights.params, STATISTICS: weights.statistics}
        condition = jnp.where(self._model.sent(level), y_hat / self._model.bind({"params": frozen}).spread(), 0)
        if self._parent.arch.refines and not self._gan.on_features:
            base, unit = self._model.outline(y_hat, level)
            pictures = with_details(pictures, 0.5 + base, unit)
        logits, updated = self._discriminator.apply(variables, pictures, condition, level, mutable=[STATISTICS])
        return logits, updated[STATISTICS]

    def _judged(self, fakes: Tree, step: jax.Array) -> list[tuple[str, float, Any, Tree]]:
        """For the samples, and then the top level's pictures: a prefix for metrics, a share, the level, and they."""
        settings, top = self._settings.loss, self._parent.arch.levels
        batch = len(jax.tree.leaves(fakes)[0])
        level = picture_levels(step, top, settings, batch) if settings.mixed_levels else level_at(step, top, settings)
        if not settings.decodes_top:
            return [("", 1.0, level, fakes)]
        samples, whole = jax.tree.map(lambda x: x[:, :-1], fakes), jax.tree.map(lambda x: x[:, -1:], fakes)
        return [("", settings.alpha, level, samples), ("top_", 1 - settings.alpha, top, whole)]

    def _generator_loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """The first stage's loss, plus −log D(x̂) at the level and at the top, weighted like the perceptual terms."""
        frozen: Params = inputs.constants["frozen"]
        loss, terms, out = sic_loss(
            self._model,
            self._settings.loss,
            frozen | _parts(weights.params),
            inputs.constants,
            inputs.batch["pixels"],
            inputs.step,
            inputs.key,
        )
        y_hat = jax.lax.stop_gradient(out.y_hat)
        level_weights = jnp.asarray(inputs.constants["adversarial"])
        real, fakes = out.features if self._gan.on_features else (inputs.batch["pixels"], out.pictures)
        for prefix, share, levels, pictures in self._judged(fakes, inputs.step):
            logits, _ = self._judge(inputs.others["discriminator"], frozen, pictures, y_hat, levels)
            errors = losses.generator_loss(logits)
            terms[f"{prefix}adversarial"] = jnp.mean(errors)
            loss += share * jnp.mean(level_weights[levels - 1] * errors)
        return loss, Outcome(terms, passed_on={"real": real, "fakes": fakes, "condition": y_hat})

    def _discriminator_loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """−log D(x) − log(1 − D(x̂)), at the level and at the top."""
        real, loss = inputs.batch["real"], jnp.zeros(())
        metrics: dict[str, jax.Array] = {}
        for name, share, level, pictures in self._judged(inputs.batch["fakes"], inputs.step):
            both = jax.tree.map(lambda one, more: jnp.concatenate([one[:, None], more], axis=1), real, pictures)
            logits, statistics = self._judge(
                weights, inputs.constants["frozen"], both, inputs.batch["condition"], level
            )
            loss += share * jnp.mean(losses.discriminator_loss(logits[:, 0], logits[:, 1:]))
            metrics |= {f"{name}real_logit": jnp.mean(logits[:, 0]), f"{name}fake_logit": jnp.mean(logits[:, 1:])}
        return loss, Outcome(metrics, statistics)


def _generator(params: Params) -> Params:
    """What is tuned, as one tree: g_s's parameters, and among them the sampler's if it has any."""
    return params["g_s"] | {name: value for name, value in params.items() if name == "sampler"}


def _parts(generator: Params) -> Params:
    """The inverse of `_generator`."""
    g_s = {name: value for name, value in generator.items() if name != "sampler"}
    return {"g_s": g_s} | {name: value for name, value in generator.items() if name == "sampler"}


RECIPE = Recipe(
    GanObjective,
    {"loss": LossSettings(), "gan": GanSettings(), "discriminator_optimizer": OptimizerSettings()},
)
