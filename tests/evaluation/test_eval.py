import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from sic_jax import SicError, metrics
from sic_jax.data.sources import open_source
from sic_jax.evaluation import curves, evaluator, patch_measures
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
        if len(made) == 11:  # The first of a pair, since an interruption loses both of those that are scored together.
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


@pytest.mark.slow
def test_an_earlier_releases_ssimulacra2_is_computed_again_and_its_results_are_replaced(sic, folder, tmp_path):
    command = (
        "eval",
        folder,
        "--codecs",
        "jpeg",
        "--qualities",
        50,
        "--metrics",
        "psnr",
        "ssimulacra2",
        "-o",
        tmp_path,
    )
    assert sic(*command)[0] == 0
    result = json.loads((tmp_path / "jpeg.json").read_text())
    (tmp_path / "jpeg.json").write_text(json.dumps({"description": result["description"], "data": str(folder)}))
    for path in (tmp_path / ".progress").glob("*.json"):
        path.write_text(json.dumps({"bytes": 1, "psnr": 2, "ssimulacra2": 3}))
    assert sic(*command)[0] == 0
    found = json.loads((tmp_path / "jpeg.json").read_text())["results"]
    assert (found["psnr-rgb"], found["ssimulacra2"]) == ([2], result["results"]["ssimulacra2"])


def test_outputs_hold_no_absolute_path_and_are_as_private_as_the_pictures(
    sic, model_file, folder, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    models = [shutil.copytree(model_file.parent, tmp_path / each / "run") for each in "ab"]
    (folder / "a.png").chmod(0o600)
    (folder / "c.png").unlink()
    options = ("--levels", 1, "--samples", 1, "--codecs", "avif-best", "--qualities", 50, "--metrics", "psnr")
    status, output, _ = sic("eval", folder, "--model", models[0], models[1] / model_file.name, *options, "-o", "out")
    assert (status, "The means are of 1 of the 2 pictures, without b.png." in output) == (0, True)
    assert sic("plot", "out", "-o", "out/curves.svg")[0] == 0
    written = [path for path in Path("out").rglob("*") if path.is_file()]
    assert {"a-run.json", "b-run.json", "curves.svg"} < {path.name for path in written}
    assert [
        path for path in written if path.stat().st_mode & 0o077 or tmp_path.name.encode() in path.read_bytes()
    ] == []


@pytest.mark.slow
def test_several_models_are_scored_in_one_command_and_their_losses_are_marked(
    sic, refused, model_file, folder, tmp_path
):
    options = ("--levels", 1, 2, "--samples", 1, "--metrics", "psnr", "ssimulacra2", "-o", tmp_path / "out")
    status, output, _ = sic("eval", *options, "--model", "bundled:photo-1", model_file, folder)
    assert status == 0
    assert sorted(path.name for path in (tmp_path / "out").glob("*.json")) == ["bundled-photo-1.json", "trained.json"]
    assert sorted(json.loads((tmp_path / "out/bundled-photo-1.json").read_text())["loss_metrics"]) == ["lpips", "psnr"]
    assert {"psnr-rgb*", "ssimulacra2"} <= set(output.split("\ntrained")[0].split())
    assert "* This metric was in the model's loss" in output
    refused("one name for each model", "eval", folder, "--model", "bundled", model_file, "--name", "A")
    refused("name the FOLDER", "eval", "--model", "bundled")
    refused("--realism applies only", "eval", folder, "--model", "bundled:photo-1", "--realism", 1)


def test_a_model_with_a_dial_has_a_curve_of_levels_for_each_realism(
    sic, codec, model_file, folder, tmp_path, monkeypatch
):
    scheme, render = type(codec.scheme), type(codec.scheme).render
    monkeypatch.setattr(type(codec.model.arch), "has_generator", True)
    monkeypatch.setattr(scheme, "render", lambda *args: render(*args) // (2 if args[2].realism else 1))
    options = ("--realism", 0, 0.5, "--levels", 1, 2, "--samples", 1, "--metrics", "psnr", "-o", tmp_path)
    assert sic("eval", folder, "--model", model_file, *options)[0] == 0
    original = images.read(folder / "a.png")
    for name, realism in (("sic-realism-0", 0), ("sic-realism-0-5", 0.5)):
        result = json.loads((tmp_path / f"{name}.json").read_text())
        assert (result["realism"], result["results"]["level"]) == (realism, [1, 2])
        decoded = codec.decompress(codec.compress(original, 1), realism=realism)
        assert result["images"][0]["psnr-rgb"] == pytest.approx(float(metrics.psnr(original, decoded)), abs=1e-3)


def test_fid_is_refused_without_its_weights_or_enough_patches(refused, folder, tmp_path):
    command = ("eval", folder, "--codecs", "jpeg", "--metrics", "fid", "-o", tmp_path / "out")
    refused("download pt_inception", *command)
    refused("not the Inception-v3 file", *command, "--inception", folder / "a.png")
    with pytest.raises(SicError, match=r"FID needs 2,049, .* give 8$"):
        evaluator.Evaluator([], ["fid"], tmp_path, Colours(), None, 150).run(open_source("bundled:eval"), "photo")


class Colours:
    """Stands in for a network, to check the bookkeeping alone."""

    description = "colours"

    def features(self, pixels, patch_size):
        return pixels.reshape(-1, 3)[::patch_size] / 255


def test_set_metrics_pool_the_features_of_all_pictures_and_of_each_class(photo, tmp_path, monkeypatch):
    crops, labels, jpeg = [photo[i : i + 16, :16] for i in range(0, 250, 50)], [0, 1, 0, 0, 1], CODECS["jpeg"]

    class Source(list):
        name, read = str, list.__getitem__

        def truth(self, index):
            return np.array(labels[index])

    monkeypatch.setattr(metrics.Dinov2, "load", Colours)
    monkeypatch.setitem(patch_measures.NEEDS, "fd_dinov2", patch_measures.NEEDS["kd_dinov2"])
    scoring = evaluator.Evaluator([ClassicalContender(jpeg, [5])], ["fd_dinov2"], tmp_path, patch_size=2)
    found = scoring.run(Source(crops), "in")[0]["results"]

    def distance(*indices):
        pairs = [(crops[i], jpeg.decode(jpeg.encode(crops[i], 5), crops[i].shape)) for i in indices]
        return metrics.frechet_distance(*(Colours().features(np.array(x), 2) for x in zip(*pairs, strict=True)))

    assert found["fd_dinov2"] == [pytest.approx(distance(*range(5)))]
    assert found["class_fd_dinov2"] == [pytest.approx(0.6 * distance(0, 2, 3) + 0.4 * distance(1, 4))]


@pytest.mark.slow
def test_the_kernel_distance_of_three_small_pictures_has_an_error(sic, refused, folder, photo, tmp_path):
    images.write(folder / "b.png", photo[200:240, :50])
    command = ("eval", folder, "--codecs", "jpeg", "--qualities", 1, 100, "-o", tmp_path, "--metrics")
    assert sic(*command, "kd_dinov2")[0] == 0
    (curve,) = curves.read(tmp_path / "jpeg.json")
    worst, best = curve.columns["kd_dinov2"]
    assert worst > 10 * abs(best)
    errors = np.std(curve.by_picture["kd_dinov2"], axis=1, ddof=1) / np.sqrt(3)
    np.testing.assert_allclose(curve.columns["kd_dinov2_se"], errors)
    refused("fd_dinov2 needs 385", *command, "fd_dinov2")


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
