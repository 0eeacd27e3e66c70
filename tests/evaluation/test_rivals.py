import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from sic_jax import metrics
from sic_jax.evaluation.classical import CODECS, Classical
from sic_jax.pictures import images

RIVALS = ["avif-best", "jxl", "hevc", "vvc"]


@pytest.mark.slow
@pytest.mark.parametrize("name", RIVALS)
def test_the_default_qualities_reach_visually_lossless_at_an_odd_size(photo, name):
    codec, original = CODECS[name], photo[40:267, 100:359]
    codec.describe()
    decoded = codec.decode(codec.encode(original, codec.qualities[-1]), original.shape)
    assert metrics.ssimulacra2(original, decoded) > 90
    assert codec.decode(codec.encode(original[:1, :1], 0), (1, 1, 3)).shape == (1, 1, 3)


def test_hevc_keeps_the_colour_of_single_pixels():
    stripes = np.tile(np.uint8([[[200, 30, 30], [30, 140, 60]]]), (32, 16, 1))
    decoded = CODECS["hevc"].decode(CODECS["hevc"].encode(stripes, 100), stripes.shape)
    assert np.abs(decoded - stripes.astype(int)).max() <= 2


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [("jxl", "pillow_jxl", "pillow-jxl-plugin"), ("vvc", "imageio_ffmpeg", "imageio-ffmpeg")],
)
def test_a_missing_rival_says_what_to_install(refused, monkeypatch, tmp_path, name, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setenv("PATH", str(tmp_path))
    refused(package, "eval", tmp_path, "--codecs", name)


def test_the_systems_ffmpeg_is_preferred_for_the_encoders_that_it_has(monkeypatch, tmp_path):
    own = tmp_path / "ffmpeg"
    own.write_text("#!/bin/sh\necho 'ffmpeg version own V....D libx265 H.265'\n")
    own.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert CODECS["hevc"].encoder.library("hevc") == "ffmpeg own, libx265"
    assert "own" not in CODECS["vvc"].encoder.library("vvc")


def test_missing_butteraugli_says_what_to_install(refused, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    refused("libjxl-devtools", "eval", "bundled:eval", "--codecs", "jpeg", "--metrics", "butteraugli", "-o", tmp_path)


def test_butteraugli_is_added_to_a_result_without_encoding_again(sic, photo, tmp_path, monkeypatch):
    if not shutil.which("butteraugli_main"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("libjxl-devtools is not installed")
    original, codec, paths = photo[:63, :65], CODECS["hevc"], [tmp_path / "in/a.png", tmp_path / "b.png"]
    paths[0].parent.mkdir()
    images.write(paths[0], original)
    images.write(paths[1], codec.decode(codec.encode(original, 40), original.shape))
    command = ("eval", paths[0].parent, "--codecs", "hevc", "--qualities", 40, "-o", tmp_path, "--metrics", "psnr")
    assert sic(*command)[0] == 0
    monkeypatch.delattr(Classical, "encode")
    assert sic(*command, "butteraugli")[0] == 0
    found = json.loads((tmp_path / "hevc.json").read_text())["results"]
    printed = subprocess.run(["butteraugli_main", *paths, "--pnorm", "3"], capture_output=True, check=True).stdout
    assert found["butteraugli"] == [pytest.approx(float(printed.split()[-1]), rel=1e-3)]
    assert found["encoding_time"][0] > 0
