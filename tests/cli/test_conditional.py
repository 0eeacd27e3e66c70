import numpy as np
import pytest

from sic_jax.pictures import images, label_maps
from tests import golden

MAP = golden.side("segmentation")["segmentation"].astype(np.uint8)


@pytest.fixture(autouse=True)
def folder(photo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    images.write("in.png", photo[: golden.HEIGHT, : golden.WIDTH])
    for name, labels in (("map", MAP), ("narrow", MAP[:, 1:]), ("odd", MAP + 1)):
        images.write(f"{name}.png", labels)


def model(name):
    return f"--model={golden.FOLDER / name}.safetensors"


@pytest.mark.parametrize(("name", "side"), [("label", "--label=7"), ("segmentation", "--segmentation=map.png")])
def test_one_file_gives_both_decoders_their_blend_and_y(name, side, sic, tmp_path):
    status, _, note = sic("compress", "in.png", "out.sic", model(name), side)
    assert (status, "32×32 grey" in note) == (0, name == "label")
    pictures = []
    for flags in (["--realism=0"], ["--realism=0.25"], ["--side=y"], ["--seed=1"]):
        assert sic("decompress", "out.sic", "out.png", "--force", model(name), *flags) == (0, "", "")
        pictures.append(images.read("out.png").astype(float))
    mse, blend, generated, another = pictures
    assert np.abs(generated - mse).mean() > 2
    assert np.abs(blend - (0.75 * mse + 0.25 * generated)).max() <= 2
    assert (generated != another).any()
    if name == "label":
        assert (tmp_path / "y").read_text() == "7\n"
        return
    np.testing.assert_array_equal(images.read("y"), label_maps.reduce(MAP))
    assert sic("compress", "in.png", "again.sic", model(name), "--segmentation=y")[0] == 0
    assert (tmp_path / "again.sic").read_bytes() == (tmp_path / "out.sic").read_bytes()


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("label", [], "give --label N"),
        ("label", ["--label=10"], "from 0 to 9"),
        ("label", ["--label=1", "--segmentation=map.png"], "takes no segmentation"),
        ("sic", ["--label=1"], "takes no label"),
        ("segmentation", ["--segmentation=narrow.png"], "narrow.png is 99×70; it must have the picture's size, 100×70"),
        ("segmentation", ["--segmentation=odd.png"], "odd.png has the unknown class 5"),
    ],
)
def test_wrong_side_information_is_named(name, flags, cause, refused, tmp_path):
    refused(cause, "compress", "in.png", "out.sic", model(name), *flags)
    assert not (tmp_path / "out.sic").exists()


@pytest.mark.parametrize(
    ("name", "flag", "cause"),
    [
        ("label", "--realism=1.5", "from 0 to 1"),
        ("label", "--realism=nan", "from 0 to 1"),
        ("label", "--side=out.png", "different files"),
        ("label", "--side=in.png", "exists"),
        ("sic", "--realism=1", "no second, generative decoder"),
        ("sic", "--side=y", "no label or map"),
    ],
)
def test_wrong_decoding_options_are_named(name, flag, cause, refused, tmp_path):
    refused(cause, "decompress", golden.FOLDER / f"{name}.sic", "out.png", model(name), flag)
    assert not (tmp_path / "out.png").exists()
