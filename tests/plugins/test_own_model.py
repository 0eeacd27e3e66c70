"""examples/own_model.py, as docs/own-model.md uses it."""

import ast
import importlib
import json
import re
import shutil
from pathlib import Path

import pytest

import sic_jax
from sic_jax import Codec, metrics
from sic_jax.coding.bitstream import container
from sic_jax.pictures import images
from tests import runs

EXAMPLE = runs.ROOT / "examples/own_model.py"


def test_it_is_short_and_uses_only_public_names():
    text = EXAMPLE.read_text()
    assert len(text.splitlines()) <= 120
    nodes = list(ast.walk(ast.parse(text)))
    (imported,) = (node for node in nodes if isinstance(node, ast.ImportFrom))
    packages = {alias.name: importlib.import_module(f"{imported.module}.{alias.name}") for alias in imported.names}
    assert set(packages) <= set(dir(sic_jax))
    used = [node for node in nodes if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in packages]
    assert len(used) > 8
    assert [node.attr for node in used if node.attr not in packages[node.value.id].__all__] == []


@pytest.mark.slow
def test_a_copy_trains_and_every_command_takes_it(sic, refused, forget, photo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLE, "mine.py")
    keys = "num_steps=80", "data.crop_size=64", "data.eval=", "log_every=1", "model.context=checkerboard"
    assert sic("train", "--config=mine.py", "--workdir=run", *(f"--config.{key}" for key in keys))[0] == 0
    lines = runs.logged(tmp_path / "run")
    assert lines[-1]["loss"] == pytest.approx(lines[-1]["bpp_estimate"] + 650.25 * lines[-1]["mse"], rel=1e-4)

    Path("photos").mkdir()
    images.write("photos/in.png", photo)
    for command in (
        ("compress", "photos/in.png", "out.sic", "--model=run"),
        ("decompress", "out.sic", "out.png", "--model=run"),
        ("eval", "photos", "--model=run", "--name=mine", "--metrics", "psnr"),
        ("report", "results", "--images", "photos/in.png", "--model=run"),
        ("export", "run", "model.safetensors"),
    ):
        forget()
        refused("--plugin", *command)
        assert sic(*command, "--plugin=mine.py")[0] == 0

    psnr = float(metrics.psnr(images.read("out.png"), photo))
    assert psnr > 20  # A flat grey has 15.
    assert json.loads(Path("results/mine.json").read_text())["results"]["psnr-rgb"] == [pytest.approx(psnr)]
    codec, data = Codec.load("model.safetensors"), Path("out.sic").read_bytes()
    latents = codec.decode(data).latents
    assert latents.payload_bits == pytest.approx(codec.scheme.estimate_bits(latents)[0], rel=0.02)
    assert not container.parse(data).parts  # It is tied to no machine.
    assert codec.model.loss_metrics == ("psnr",)


@pytest.mark.slow
def test_the_guides_code_trains_and_codes(sic, photo, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (runs.ROOT / "docs/own-model.md").read_text(), re.DOTALL))
    code, count = re.subn(r"entropy\.Hyperprior\(.*\)", "Sliced()", code)
    assert count == 1
    (tmp_path / "guide.py").write_text(code)
    keys = "num_steps=2", "batch_size=1", "data.crop_size=32", "data.eval=", "compute.quick_compile=true"
    flags = f"--config={tmp_path}/guide.py", f"--workdir={tmp_path}/run", *(f"--config.{key}" for key in keys)
    assert sic("train", *flags)[0] == 0
    codec = Codec.load(tmp_path / "run")
    assert codec.decode_latents(codec.compress(photo[:40, :50])).shape == (3, 4, 32)
