import shlex
import shutil

import numpy as np

from sic_jax.evaluation import contact_sheet
from sic_jax.pictures import images
from tests import runs


def test_the_sheet_has_the_original_and_differing_samples_above_the_levels(codec, photo):
    pixels = photo[:64, :300]
    sheet = contact_sheet.draw_with_samples(codec, pixels)
    original, *samples = (sheet[34:98, 6 + 306 * column :][:, :300] for column in range(4))
    np.testing.assert_array_equal(original, pixels)
    for seed, sample in enumerate(samples, 1):
        np.testing.assert_array_equal(sample, codec.decompress(codec.compress(pixels, 2), seed=seed))
    assert (samples[0] != samples[1]).any()
    np.testing.assert_array_equal(sheet[98:], contact_sheet.draw(codec, codec.compress(pixels)))
    chosen = contact_sheet.draw_with_samples(codec, pixels, only=[2])
    np.testing.assert_array_equal(chosen[104:, :306], sheet[104:202, 306:612])


def test_a_finished_run_leaves_the_sheet_and_names_commands_that_work(trained, sic, photo, tmp_path, monkeypatch):
    assert images.read(trained / "levels.png").shape == (6 + 2 * (128 + 34), 6 + 4 * 306, 3)
    monkeypatch.chdir(tmp_path)
    shutil.copytree(trained, "my run")
    images.write("photo.jpg", photo[:64, :64])
    named, _, compress, decompress, _ = sic("train", *runs.TINY, "--workdir=my run")[1].splitlines()[-5:]
    assert "my run/levels.png" in named
    assert [sic(*shlex.split(command)[1:])[0] for command in (compress, decompress)] == [0, 0]
    assert images.read("decoded.png").shape == (64, 64, 3)
