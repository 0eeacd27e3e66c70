"""SIC's GAN stage (Section 6 and Appendix D). Only g_s is tuned, so the parent's files still decode."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from sic_jax.coding.exact.layout import STRIDE
from sic_jax.compilation import on_host
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import Inputs, Outcome, Recipe, Tree, Update, Weights, loss_metrics
from sic_jax.contracts.settings import OptimizerSettings, RunSettings
from sic_jax.data.stream import Stream
from sic_jax.errors import SicError
from sic_jax.layers.spectral import STATISTICS
from sic_jax.models.sic.discriminator import Discriminator
from sic_jax.models.sic.loss import level_at, lpips_network, sic_loss
from sic_jax.models.sic.network import Sic, SicNetworks
from sic_jax.models.sic.settings import GanSettings, LossSettings


class GanObjective:
    """The generator's update comes first, and passes its pictures on to the discriminator's."""

    def __init__(self, settings: RunSettings, parent: Model | None) -> None:
        if parent is None:
            raise SicError("the GAN stage tunes a trained model: set --config.init_from=WORKDIR/model.safetensors")
        if parent.arch.kind != "sic":
            raise SicError(
                f"the GAN stage tunes a model of the kind sic, and init_from is of the kind {parent.arch.kind}"
            )
        self._settings, self._gan, self._parent = settings, settings.gan, parent
        dtype = jnp.dtype(settings.compute.dtype)
        self._model = Sic(parent.arch, dtype, settings.compute.remat)
        self._discriminator = Discriminator(parent.arch.levels, self._gan.widths, self._gan.condition_channels, dtype)
        frozen = {name: value for name, value in parent.params.items() if name != "g_s"}
        self.constants = {"frozen": frozen, "lpips": lpips_network(settings.loss)}
        self.loss_metrics = loss_metrics(parent, **settings.loss.metric_weights)
        self.updates = [
            Update("generator", self._generator_loss, settings.optimizer),
            Update("discriminator", self._discriminator_loss, settings.discriminator_optimizer, "discriminator/"),
        ]

    def shapes(self) -> dict[str, Weights]:
        generator = Weights(SicNetworks(self._parent.arch).param_shapes()["g_s"])
        return {"generator": generator, "discriminator": jax.eval_shape(self._new_discriminator, jax.random.key(0))}

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        discriminator = on_host(self._new_discriminator, self._settings.seed)
        return {"generator": Weights(self._parent.params["g_s"]), "discriminator": discriminator}

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        # The parent's integer tensors are kept, not derived again, so its fingerprint is kept on any machine.
        return dataclasses.replace(self._parent, params=self._parent.params | {"g_s": weights["generator"].params})

    def _new_discriminator(self, key: jax.Array) -> Weights:
        side = 2 ** max(len(self._gan.widths), 4)
        pictures = jnp.zeros((1, 1, side, side, 3))
        latents = jnp.zeros((1, side // STRIDE, side // STRIDE, self._parent.arch.channels))
        variables = self._discriminator.init(key, pictures, latents, 1)
        return Weights(variables["params"], variables[STATISTICS])

    def _judge(self, weights: Weights, pictures: jax.Array, y_hat: jax.Array, level: Any) -> tuple[jax.Array, Tree]:
        """Logits for pictures [B, N, H, W, 3] given the first `level` groups, and the next statistics."""
        variables = {"params": weights.params, STATISTICS: weights.statistics}
        condition = jnp.where(self._model.sent(level), y_hat, 0)
        logits, updated = self._discriminator.apply(variables, pictures, condition, level, mutable=[STATISTICS])
        return logits, updated[STATISTICS]

    def _generator_loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """The first stage's loss, plus −log D(x̂) at the level and at the top, weighted like the perceptual terms."""
        settings, top = self._settings.loss, self._parent.arch.levels
        params: Params = inputs.constants["frozen"] | {"g_s": weights.params}
        loss, terms, out = sic_loss(
            self._model,
            settings,
            params,
            inputs.constants["lpips"],
            inputs.batch["pixels"],
            inputs.step,
            inputs.key,
        )
        y_hat = jax.lax.stop_gradient(out.latents[:, -1]) / self._model.bind({"params": params}).spread()
        level_weights = self._gan.weight * jnp.asarray(settings.weights(top)[2:].sum(axis=0))
        for name, share, level, pictures in (
            ("adversarial", settings.alpha, terms["level"], out.pictures[:, :-1]),
            ("top_adversarial", 1 - settings.alpha, top, out.pictures[:, -1:]),
        ):
            logits, _ = self._judge(inputs.others["discriminator"], pictures, y_hat, level)
            terms[name] = jnp.mean(jax.nn.softplus(-logits))
            loss += share * level_weights[level - 1] * terms[name]
        return loss, Outcome(terms, passed_on={"fakes": out.pictures, "condition": y_hat})

    def _discriminator_loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """−log D(x) − log(1 − D(x̂)), at the level and at the top."""
        settings, top = self._settings.loss, self._parent.arch.levels
        real, fakes = inputs.batch["pixels"][:, None], inputs.batch["fakes"]
        loss = jnp.zeros(())
        metrics: dict[str, jax.Array] = {}
        for name, share, level, pictures in (
            ("", settings.alpha, level_at(inputs.step, top, settings), fakes[:, :-1]),
            ("top_", 1 - settings.alpha, top, fakes[:, -1:]),
        ):
            logits, statistics = self._judge(
                weights, jnp.concatenate([real, pictures], axis=1), inputs.batch["condition"], level
            )
            loss += share * (jnp.mean(jax.nn.softplus(-logits[:, 0])) + jnp.mean(jax.nn.softplus(logits[:, 1:])))
            metrics |= {f"{name}real_logit": jnp.mean(logits[:, 0]), f"{name}fake_logit": jnp.mean(logits[:, 1:])}
        return loss, Outcome(metrics, statistics)


RECIPE = Recipe(
    GanObjective,
    {"loss": LossSettings(), "gan": GanSettings(), "discriminator_optimizer": OptimizerSettings()},
)
