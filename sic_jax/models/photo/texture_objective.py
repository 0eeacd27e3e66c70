"""Trains the texture decoder of an adaptive model. All else stays as it is, so the parent's files still decode."""

import dataclasses

import jax
import jax.numpy as jnp

from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import Inputs, Outcome, Recipe, Update, Weights, check_compute, loss_metrics
from sic_jax.contracts.settings import RunSettings
from sic_jax.data.stream import Stream
from sic_jax.errors import SicError
from sic_jax.metrics import backbones, resnet, wasserstein
from sic_jax.metrics.perceptual import lpips_distance, lpips_features, off_the_grid
from sic_jax.metrics.ssimulacra import weighted_error
from sic_jax.models.photo import estimate
from sic_jax.models.photo.architecture import NOISE_CHANNELS, AdaptiveArchitecture
from sic_jax.models.photo.network import AdaptiveNetworks
from sic_jax.models.photo.objective import passes_done
from sic_jax.models.photo.parts import Parts
from sic_jax.models.photo.settings import TextureLoss, TextureSizes


class TextureObjective:
    """Goes on from the parent's texture decoder if that has the sizes asked for, and starts a new one otherwise."""

    def __init__(self, settings: RunSettings, parent: Model | None) -> None:
        if parent is None or parent.arch.kind != AdaptiveArchitecture.kind:
            raise SicError("the texture stage needs a model of the kind adaptive: set --config.init_from=MODEL")
        check_compute(settings)
        sizes, loss = settings.texture, settings.loss
        self._settings, self._parent = settings, parent
        self._arch = dataclasses.replace(
            parent.arch, texture_width=sizes.width, texture_depth=sizes.depth, usual_realism=sizes.usual_realism
        )
        self.constants = {"frozen": {name: part for name, part in parent.params.items() if name != "texture"}}
        if loss.lpips_weight:
            self.constants["lpips"] = backbones.load_weights("alexnet")
        if loss.resnet_weight:
            self.constants["resnet"] = resnet.load_weights()
        self.loss_metrics = loss_metrics(
            parent, psnr=loss.mse_weight, lpips=loss.lpips_weight, ssimulacra2=loss.ssimulacra2_weight
        )
        self.updates = [Update("texture", self._loss, settings.optimizer)]

    def shapes(self) -> dict[str, Weights]:
        return {"texture": Weights(AdaptiveNetworks(self._arch).param_shapes()["texture"])}

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        old, new = self._parent.arch, self._arch
        same = (old.texture_width, old.texture_depth) == (new.texture_width, new.texture_depth)
        params = self._parent.params if same else AdaptiveNetworks(new).new_params(self._settings.seed)
        return {"texture": Weights(params["texture"])}

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        # The parent's integer tensors are kept, not derived again, so its fingerprint is kept on any machine.
        return Model(self._arch, self._parent.params | {"texture": weights["texture"].params}, self._parent.exact)

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """A weighted sum of logarithms, so that the terms trade alike at every level."""
        arch, settings, pixels = self._arch, self._settings.loss, inputs.batch["pixels"]
        parts = Parts(arch, inputs.constants["frozen"] | {"texture": weights.params})
        done, (noise_key, grid_key) = jnp.maximum(passes_done(arch, inputs.step), 1), jax.random.split(inputs.key)
        coefficients = parts.split_means(parts.analyse(pixels))
        signs, magnitudes = jnp.sign(coefficients), jnp.abs(coefficients)
        activity_map = estimate.activity_of(magnitudes)
        shifts = parts.shifts_before(activity_map, magnitudes, done)
        known = estimate.for_decoders(activity_map, magnitudes, shifts, done - 1)
        faithful = parts.synthesise(parts.split_means(signs * estimate.centroids(magnitudes, shifts), True), known)
        shape = len(pixels), pixels.shape[1] // 2, pixels.shape[2] // 2, NOISE_CHANNELS
        pictures = faithful + parts.texture(faithful, jax.random.uniform(noise_key, shape, minval=-1), known)

        terms = {"mse": (settings.mse_weight, jnp.mean(jnp.square(pictures - pixels)))}
        pair = off_the_grid(grid_key, pixels, pictures)
        if settings.band_weight:
            terms["bands"] = settings.band_weight, wasserstein.of_bands(*pair)
        if settings.halo_weight:
            terms["halos"] = settings.halo_weight, wasserstein.of_halos(*pair) + 0.05
        if "lpips" in inputs.constants:
            features = [lpips_features(inputs.constants["lpips"], each) for each in pair]
            terms["lpips"] = settings.lpips_weight, jnp.mean(lpips_distance(inputs.constants["lpips"], *features))
        if "resnet" in inputs.constants:
            features = [resnet.features(inputs.constants["resnet"], each) for each in pair]
            terms["resnet"] = settings.resnet_weight, wasserstein.of_features(*features)
        if settings.ssimulacra2_weight:
            terms["ssimulacra2_error"] = settings.ssimulacra2_weight, weighted_error(pixels, pictures, True) + 0.3
        loss = sum((weight * jnp.log(term + 1e-9) for weight, term in terms.values()), jnp.zeros(()))
        return loss, Outcome({name: term for name, (_, term) in terms.items()})


RECIPE = Recipe(TextureObjective, {"texture": TextureSizes(), "loss": TextureLoss()})
