import dataclasses

import jax
import numpy as np
import pytest

from sic_jax import Codec, SicError, metrics
from sic_jax.codec import families
from sic_jax.evaluation import bd_rate
from sic_jax.models.photo_1.objective import BitplaneObjective, distortion, spread_levels
from sic_jax.models.photo_1.settings import BitplaneLoss
from sic_jax.training import config
from sic_jax.training.settings import Settings
from tests import runs
from tests.networks import BITPLANE, random_params

TINY = "--config=sic_bitplane:tiny"


def curve(codec, photo):
    files = [codec.compress(photo, level) for level in range(2, codec.levels + 1)]
    return [len(data) for data in files], [float(metrics.psnr(codec.decompress(data), photo)) for data in files]


def test_a_run_moves_every_weight_and_scores_on_held_out_pictures(sic, photo, tmp_path, monkeypatch):
    monkeypatch.setattr("sic_jax.models.photo_1.objective.backbones", None)  # It needs no pretrained weights.
    flags = "--config.data.hold_out=3", "--config.data.eval=auto", "--config.num_steps=20"
    status, output, _ = sic("train", TINY, *flags, f"--workdir={tmp_path}")
    assert (status, "on 4 pictures" in output) == (0, True)
    lines, codec = runs.logged(tmp_path), Codec.load(tmp_path / "model.safetensors")
    assert lines[-1]["skipped_steps"] == 0
    assert (np.diff([lines[-1][f"eval/psnr/{level}"] for level in range(1, 6)]) > 0).all()
    same = jax.tree.map(np.array_equal, codec.model.params, families.networks(codec.model.arch).new_params(0))
    assert [path for path, unmoved in jax.tree.leaves_with_path(same) if unmoved] == []
    assert np.abs(codec.decompress(codec.compress(photo)) - photo.astype(int)).mean() < 6
    assert codec.model.loss_metrics == ("psnr", "ssimulacra2")

    # The untrained network is a fair codec already, so compare with it: at one quality, the files are smaller.
    networks = families.networks(codec.model.arch)
    start, end = (curve(each, photo) for each in (Codec(networks.export(networks.new_params(0))), codec))
    assert bd_rate(*start, *end) < -3


def test_a_deeper_network_starts_as_its_parent_and_a_shallower_one_is_refused(photo):
    parent = families.networks(BITPLANE).export(random_params(BITPLANE))

    def objective(**depths):
        model = dataclasses.asdict(BITPLANE) | depths
        return BitplaneObjective(Settings.from_dict({"objective": "bitplane", "model": model}), parent)

    deeper = objective(analysis_depth=2, synthesis_depth=4, filter_depth=3)
    child, data = Codec(deeper.export(deeper.initial_weights(None), 0)), Codec(parent).compress(photo)
    assert child.model.params["g_s"]["trunk"]["around_3"]["kernel"].std() > 0
    assert child.compress(photo) == data
    np.testing.assert_array_equal(child.decompress(data), Codec(parent).decompress(data))
    with pytest.raises(SicError, match="filter_depth is 2, not 1"):
        objective(analysis_depth=2, filter_depth=1)


def test_only_a_mean_error_in_colour_counts_as_a_cast():
    tint, signs = np.array([0.1, -0.1, 0]), np.resize([1, -1], (32, 32, 1))
    errors = np.stack([np.full((32, 32, 3), 0.1), signs * tint, abs(signs) * tint])
    found = distortion(errors, BitplaneLoss(cast_weight=6, power=1, error_floor=0))
    np.testing.assert_allclose(found / np.square(errors).mean(axis=(1, 2, 3)), [1, 1, 7], rtol=1e-4)


def test_the_last_stage_and_tuning_have_the_network_of_photo_1():
    arch = Codec.load("bundled:photo-1").model.arch
    for preset in ("stage_3", "tune"):
        assert config.override(config.load(f"sic_bitplane:{preset}").config, []).model == arch


def test_levels_are_spread_evenly_within_and_over_batches():
    levels = np.array(jax.vmap(lambda key: spread_levels(key, 4, 2, 10))(jax.random.split(jax.random.key(0), 900)))
    assert set(np.diff(np.sort(levels)).ravel()) == {2, 3}
    np.testing.assert_allclose(np.bincount(levels[:, 0]), [0, 0] + [100] * 9, rtol=0.35)


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("data.crop_size=80", "loss.patch"),
        ("loss.lowest_level=6", "only 5 levels"),
        ("compute.dtype=bfloat16", "bfloat16"),
        ("optimizer.method=sgd", "optimizer.method"),
        ("data.hold_out=7", "the 6 pictures"),
        ("data.short_side=64", "segmentation maps"),
        ("init_from=bundled", "another architecture"),
        ("init_from=bundled:none", "no bundled model"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(refused, tmp_path, flag, cause):
    refused(cause, "train", TINY, f"--config.{flag}", f"--workdir={tmp_path / 'run'}")
    assert not any(tmp_path.iterdir())
