import os
import re
import subprocess
import sys
import tomllib

import pytest

from sic_jax.pictures import images
from tests import golden
from tests.runs import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_training_and_the_codec_work_outside_the_checkout(source, photo, tmp_path):
    """Only this package is installed afresh; its dependencies are the test environment's."""

    def run(*command):
        env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(command, cwd=tmp_path, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout

    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
        (package,) = (tmp_path / "dist").glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.resolve().as_uri()}"
    else:
        pytest.skip("not a git checkout")
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", "site", package)
    assert run(sys.executable, "-c", "import sic_jax; print(sic_jax.__file__)").startswith(str(tmp_path))
    for data_file in ("evaluation/report.html", "metrics/dists_weights.npy", "configs/sic_gan.py"):
        assert (tmp_path / "site/sic_jax" / data_file).exists()

    sic = tmp_path / "site/bin/sic"
    if source == "git":  # It has the wheel's files, so training once is enough.
        (tmp_path / "in.sic").write_bytes(golden.data("sic"))
        run(sic, "decompress", "in.sic", "out.png", "--model", golden.FOLDER / "sic.safetensors")
        assert (images.read(tmp_path / "out.png") == golden.codec("sic").decompress(golden.data("sic"))).all()
        return
    lines = run(sic, "train", "--config=sic:tiny", "--config.num_steps=1", "--config.data.eval=").splitlines()
    assert "Devices: " in lines[0]
    assert "Preset:  tiny" in lines[1]
    assert "--config.data.train" in lines[2]
    assert (tmp_path / "runs/sic-tiny/model.safetensors").exists()
    images.write(tmp_path / "in.png", photo)
    run(sic, "compress", "in.png", "in.sic")
    run(sic, "decompress", "in.sic", "out.png")
    assert abs(images.read(tmp_path / "out.png") - photo.astype(int)).mean() < 4


def test_the_install_for_coding_asks_for_the_projects_own_versions():
    wanted = {line for line in (ROOT / "requirements-coding.txt").read_text().splitlines() if line[0] != "#"}
    assert wanted
    assert wanted < set(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])


def test_every_package_that_users_install_has_a_lower_bound():
    """Without one, `make test-oldest` would try only its newest version."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [each for name, group in project["optional-dependencies"].items() if name != "dev" for each in group]
    assert [each for each in project["dependencies"] + extras if not re.match(r"[\w\[\]-]+>=\d", each)] == []
