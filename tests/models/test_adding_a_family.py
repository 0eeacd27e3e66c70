import json
import re
from pathlib import Path

import pytest

from sic_jax import Codec, SicError, metrics
from sic_jax.codec import families
from sic_jax.pictures import images
from tests.runs import ROOT, logged

CONFIG = f"--config={Path(__file__).parent}/toy/config.py"


def test_a_folder_a_line_and_a_config_make_a_codec(sic, refused, photo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused("objective must be one of", "train", CONFIG)
    with monkeypatch.context() as patch:
        patch.setattr(families, "FAMILIES", [*families.FAMILIES, "tests.models.toy"])
        refused("error.weight must be above 0", "train", CONFIG, "--config.error.weight=0")
        assert sic("train", CONFIG, "--workdir=run", "--config.model.channels=6")[0] == 0
        assert logged(tmp_path / "run")[-1]["eval/psnr/1"] > 20
        assert sic("export", "run", "model")[0] == 0

        Path("photos").mkdir()
        images.write("photos/in.png", photo)
        assert sic("compress", "photos/in.png", "out.sic", "--model=model")[0] == 0
        assert sic("decompress", "out.sic", "out.png", "--model=model")[0] == 0
        assert Codec.load("model").decode_latents(Path("out.sic").read_bytes()).shape == (19, 29, 6)
        psnr = float(metrics.psnr(images.read("out.png"), photo))
        assert psnr > 22  # A flat grey has 15.

        assert sic("eval", "photos", "--model=model", "--name=toy", "--metrics", "psnr")[0] == 0
        assert json.loads(Path("results/toy.json").read_text())["results"]["psnr-rgb"] == [pytest.approx(psnr)]
    with pytest.raises(SicError, match="newer version or kind"):
        Codec.load("model")


def test_every_folder_is_in_the_list_and_no_shared_code_names_a_kind():
    folders = {path.parent.name for path in (ROOT / "sic_jax/models").glob("*/__init__.py")}
    assert {name.rpartition(".")[2] for name in families.FAMILIES} == folders
    # "label" and "segmentation" are also kinds of data, "judge" is a program, and "sic" is the default objective.
    names = {*families.kinds(), *families.objectives()} - {"label", "segmentation", "judge", "sic"}
    assert "bitplane" in names
    for folder in ("training", "evaluation", "codec"):
        for path in (ROOT / "sic_jax" / folder).glob("*.py"):
            assert not re.search(f'"({"|".join(names)})"', path.read_text()), path
