import dataclasses

import jax
import numpy as np
import pytest

from sic_jax import Codec, metrics
from sic_jax.codec import model_file
from sic_jax.evaluation import bd_rate
from sic_jax.metrics import wasserstein
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.distortion import cubed_peaks
from sic_jax.models.photo.network import AdaptiveNetworks
from sic_jax.models.photo.objective import AdaptiveObjective, passes_done, teach_policy
from sic_jax.training import config
from tests import runs

TINY = "--config=sic_adaptive:tiny"
TEXTURE = (
    "--config=sic_adaptive:texture",
    *(f"--config.{flag}" for flag in ("data.crop_size=64", "data.eval=", "texture.width=4", "texture.depth=1")),
    *(f"--config.{flag}" for flag in ("optimizer.method=adamw", "loss.lpips_weight=0", "compute.quick_compile=true")),
    "--config.loss.resnet_weight=0",
)


def curve(codec, photo):
    files = [codec.compress(photo, level) for level in range(1, codec.levels + 1)]
    return [len(data) for data in files], [float(metrics.psnr(codec.decompress(data), photo)) for data in files]


@pytest.mark.slow
def test_each_stage_improves_on_its_start_and_keeps_what_the_other_trained(sic, photo, tmp_path):
    def train(name, *flags):
        assert sic("train", *flags, f"--workdir={tmp_path / name}")[0] == 0
        assert runs.logged(tmp_path / name)[-1]["skipped_steps"] == 0
        return Codec.load(tmp_path / name / "model.safetensors")

    faithful = train("faithful", TINY, "--config.num_steps=40")
    networks = AdaptiveNetworks(faithful.model.arch)
    start = networks.export(networks.new_params(0))
    same = jax.tree.map(np.array_equal, faithful.model.params, start.params)
    assert [path for path, unmoved in jax.tree.leaves_with_path(same) if unmoved] == []
    assert bd_rate(*curve(Codec(start), photo), *curve(faithful, photo)) < -5

    textured = train("texture", *TEXTURE, "--config.num_steps=80", f"--config.init_from={tmp_path / 'faithful'}")
    data = faithful.compress(photo, 2)
    plain, full = (textured.decompress(data, realism=realism) for realism in (0, 1))
    np.testing.assert_array_equal(plain, faithful.decompress(data))
    gaps = [wasserstein.of_bands(photo[None] / 255, each[None] / 255) for each in (plain, full)]
    assert gaps[1] < 0.8 * gaps[0]

    settings = config.override(config.load("sic_adaptive:tiny").config, ["--config.model.channels=64,64,128,192"])
    tuning = AdaptiveObjective(settings, textured.model)
    tuned = tuning.export(tuning.initial_weights(None), 0)
    assert tuned.arch == dataclasses.replace(textured.model.arch, channels=(64, 64, 128, 192))
    assert jax.tree.all(jax.tree.map(np.array_equal, tuned.params["texture"], textured.model.params["texture"]))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((TINY, "--config.model.texture_width=4"), "a stage of its own"),
        ((TINY, "--config.model.steps=130,100,100,60"), "must fall"),
        ((TINY, "--config.init_from=bundled:photo-1"), "of the kind bitplane"),
        ((*TEXTURE, "--config.init_from=bundled:photo-1"), "of the kind adaptive"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(refused, tmp_path, flags, cause):
    refused(cause, "train", *flags, f"--workdir={tmp_path / 'run'}")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("weight", [0.25, 1, 16])
def test_the_policy_halves_a_step_where_errors_count_four_times(weight):
    """The next bit of a value that is uniform in its bin gains a quarter of the weighted, squared step."""
    errors = np.linspace(-1, 1, 2000, dtype=np.float32)
    change, bits = np.sign(errors) / 2, np.ones_like(errors)

    def loss(offset):
        values = teach_policy(0 * errors, offset + 0 * errors, change, bits)
        return weight * ((values - errors) ** 2).sum()

    best, slope = -np.log2(weight) / 2, jax.grad(loss)
    assert slope(best - 0.01) < 0 < slope(best + 0.01)


def test_any_short_run_takes_every_pass():
    arch = AdaptiveArchitecture()
    for first in (0, 123_456_789):
        counts = np.bincount(passes_done(arch, np.arange(first, first + 100)))
        assert (len(counts), counts.min() >= 2, counts.max() <= 9) == (arch.passes + 1, True, True)


@pytest.mark.slow
def test_the_peak_error_counts_a_blot_for_more_than_the_same_error_spread_out():
    spread = np.full((1, 32, 32, 3), 0.025, np.float32)
    blot = np.pad(4 * spread[:, :8, :8], [(0, 0), (8, 16), (16, 8), (0, 0)])
    np.testing.assert_allclose(np.mean(blot**2) ** 3, cubed_peaks(spread), rtol=1e-4)
    np.testing.assert_allclose(cubed_peaks(blot) / cubed_peaks(spread), 16**2, rtol=1e-4)
    assert np.isfinite(jax.grad(lambda x: jax.numpy.log(cubed_peaks(x)))(0 * spread)).all()


@pytest.mark.slow
def test_weight_decay_shrinks_only_the_networks_kernels(sic, tmp_path):
    """Adam moves a weight by about the learning rate, which is nothing beside this decay."""
    flags = "num_steps=1", "optimizer.learning_rate=1e-6", "optimizer.weight_decay=5e5", "loss.learn_basis=false"
    networks = AdaptiveNetworks(config.override(config.load("sic_adaptive:tiny").config, []).model)
    start = networks.export(jax.tree.map(lambda x: x + np.float32(0.01), networks.new_params(0)))
    (parent := tmp_path / "parent.safetensors").write_bytes(model_file.to_bytes(start))
    options = (f"--config.{flag}" for flag in (*flags, f"init_from={parent}", "data.eval="))
    assert sic("train", TINY, *options, f"--workdir={tmp_path / 'run'}")[0] == 0
    old, new = start.params, model_file.load(tmp_path / "run/model.safetensors").params
    np.testing.assert_allclose(new["decoder"]["kernel"], old["decoder"]["kernel"] / 2, atol=1e-4)
    np.testing.assert_allclose(new["curves"], old["curves"], atol=1e-4)
    np.testing.assert_array_equal(new["basis"]["kernel"], old["basis"]["kernel"])
