import jax
import numpy as np
import pytest

from sic_jax import Codec
from sic_jax.models.catalogue import init_params
from sic_jax.training.bitplane_objective import spread_levels
from tests import runs

TINY = "--config=sic_bitplane:tiny"


def test_a_run_moves_every_weight_and_scores_on_held_out_pictures(sic, photo, tmp_path):
    flags = "--config.data.hold_out=3", "--config.data.eval=auto", "--config.num_steps=20"
    status, output, _ = sic("train", TINY, *flags, f"--workdir={tmp_path}")
    assert (status, "on 4 pictures" in output) == (0, True)
    lines, codec = runs.logged(tmp_path), Codec.load(tmp_path / "model.safetensors")
    assert lines[-1]["skipped_steps"] == 0
    assert (np.diff([lines[-1][f"eval/psnr/{level}"] for level in range(1, 6)]) > 0).all()
    same = jax.tree.map(np.array_equal, codec.model.params, init_params(codec.model.arch, 0))
    assert [path for path, unmoved in jax.tree.leaves_with_path(same) if unmoved] == []
    assert np.abs(codec.decompress(codec.compress(photo)) - photo.astype(int)).mean() < 6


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
        ("init_from=bundled", "another architecture"),
        ("init_from=bundled:none", "no bundled model"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(refused, tmp_path, flag, cause):
    refused(cause, "train", TINY, f"--config.{flag}", f"--workdir={tmp_path / 'run'}")
    assert not any(tmp_path.iterdir())
