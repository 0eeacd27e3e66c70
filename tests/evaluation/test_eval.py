import json
import shutil

import numpy as np
import pytest

from sic_jax import SicError, metrics
from sic_jax.data.sources import open_source
from sic_jax.evaluation import evaluator, set_measures
from sic_jax.evaluation.classical import CODECS, Classical
from sic_jax.evaluation.contenders import ClassicalContender
from sic_jax.evaluation.scoring import Scorer
from sic_jax.pictures import images


@pytest.fixture
def folder(tmp_path, photo):
    (tmp_path / "in").mkdir()
    for name, pixels in (("a.png", photo[:63, :65]), ("c.png", photo[100:163, 200:265])):
        images.write(tmp_path / "in" / name, pixels)
    (tmp_path / "in/b.png").write_bytes(b"broken")
    return tmp_path / "in"


def count_calls(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or real(*args))
    return calls


def test_a_model_is_scored_from_real_files(sic, codec, model_file, folder, tmp_path, monkeypatch):
    encodings = count_calls(monkeypatch, type(codec), "compress")
    status, _, errors = sic(
        "eval", folder, "--model", model_file, "--metrics", "psnr", "ms_ssim", "lpips", "-o", tmp_path
    )
    assert (status, len(encodings)) == (0, 3)  # Once for each picture, and once to warm up.
    assert "skipped b.png" in errors
    assert "a.png is too small for ms_ssim" in errors
    result = json.loads((tmp_path / "sic.json").read_text())
    assert result["skipped"] == ["b.png"]
    assert len(result["images"]) == 2 * codec.levels
    for row in result["images"]:
        original = images.read(folder / row["image"])
        data = codec.compress(original, row["level"])
        first, second, y = codec.decompress(data), codec.decompress(data, seed=1), codec.decode_latents(data)
        assert row["bpp"] == pytest.approx(8 * len(data) / (63 * 65))
        assert 0 < row["bpp_estimate"] < row["bpp"]
        assert row["psnr-rgb"] == pytest.approx(
            10 * np.log10(255**2 / np.mean((first - original.astype(float)) ** 2)), abs=1e-3
        )
        assert row["diversity"] == pytest.approx(float(metrics.lpips(first, second)), abs=1e-5)
        assert row["idempotence"] == np.mean(codec.decode_latents(codec.compress(first, row["level"])) == y)
        assert min(row["encoding_time"], row["decoding_time"]) > 0
    assert result["results"]["lpips"][0] == pytest.approx(np.mean([row["lpips"] for row in result["images"][:2]]))


def test_an_interrupted_run_resumes_and_a_changed_picture_is_scored_again(sic, folder, tmp_path, monkeypatch):
    command = (
        "eval",
        folder,
        "--codecs",
        "all",
        "--qualities",
        30,
        90,
        "--metrics",
        "psnr",
        "-o",
        tmp_path / "out",
    )
    real, made = Classical.encode, []

    def encode(self, *args):
        made.append(args)
        if len(made) == 12:
            raise KeyboardInterrupt
        return real(self, *args)

    monkeypatch.setattr(Classical, "encode", encode)
    assert sic(*command)[0] == 130
    assert not list((tmp_path / "out").glob("*.json"))
    assert sic(*command)[0] == 0
    assert len(made) == 2 * 4 * 2 + 1
    for name in ("jpeg", "webp", "avif", "jpeg-2000"):
        curve = json.loads((tmp_path / f"out/{name}.json").read_text())["results"]
        assert curve["bpp"][0] < curve["bpp"][1]
        assert curve["psnr-rgb"][0] < curve["psnr-rgb"][1]

    originals = count_calls(monkeypatch, Scorer, "against")
    images.write(folder / "a.png", 255 - images.read(folder / "a.png"))
    assert sic(*command)[0] == 0
    assert (len(made), len(originals)) == (17 + 8, 1)


def test_results_of_other_pictures_are_not_replaced(sic, refused, folder, tmp_path):
    options = ("--codecs", "jpeg", "--metrics", "psnr", "-o", tmp_path / "out")
    assert sic("eval", folder, *options)[0] == 0
    other = shutil.copytree(folder, tmp_path / "other" / folder.name)
    refused("holds other results", "eval", other, *options)
    assert sic("eval", other, *options, "--force")[0] == 0

    (other / "a.png").unlink()
    assert sic("eval", other, *options, "--codecs", "webp")[0] == 0
    assert "different pictures" in sic("plot", tmp_path / "out", "-o", tmp_path / "curves.png")[2]


def test_fid_is_refused_without_its_weights_or_enough_patches(refused, folder, tmp_path):
    command = ("eval", folder, "--codecs", "jpeg", "--metrics", "fid", "-o", tmp_path / "out")
    refused("download pt_inception", *command)
    refused("not the Inception-v3 file", *command, "--inception", folder / "a.png")
    with pytest.raises(SicError, match=r"FID needs 2,049 .* give 1$"):
        evaluator.Evaluator([], ["fid", "kid"], tmp_path, object()).run(open_source("bundled:eval"), "photo")


def test_set_metrics_pool_the_features_of_all_pictures(folder, tmp_path, monkeypatch):
    class Colours:
        """Stands in for Inception, to check the bookkeeping alone."""

        def features(self, pixels):
            return pixels.reshape(-1, 3).astype(np.float32)

    (folder / "b.png").unlink()
    monkeypatch.setitem(set_measures._FEWEST_PATCHES, "fid", 0)
    jpeg, source = CODECS["jpeg"], open_source(str(folder))
    (result,) = evaluator.Evaluator([ClassicalContender(jpeg, [5])], ["fid"], tmp_path, Colours()).run(source, "in")
    originals = [source.read(0), source.read(1)]
    decoded = [jpeg.decode(jpeg.encode(each, 5)) for each in originals]
    expected = metrics.frechet_distance(np.reshape(originals, (-1, 3)), np.reshape(decoded, (-1, 3)))
    assert result["results"]["fid"] == [pytest.approx(expected)]


@pytest.mark.real_data
def test_plain_jpeg_at_quality_50_on_kodak(sic, real_data, tmp_path):
    sic(
        "eval",
        real_data / "kodak",
        "--codecs",
        "jpeg-plain",
        "--qualities",
        50,
        "--metrics",
        "psnr",
        "-o",
        tmp_path,
    )
    curve = json.loads((tmp_path / "jpeg-plain.json").read_text())["results"]
    assert curve["bpp"] == [pytest.approx(0.906, abs=0.01)]
    assert curve["psnr-rgb"] == [pytest.approx(32.17, abs=0.1)]
