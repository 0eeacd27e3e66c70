import numpy as np
import pytest

from benchmarks import graphics
from sic_jax import Codec, SicError, metrics
from sic_jax.codec import bundled
from sic_jax.coding.bitstream import container
from sic_jax.evaluation.scoring import Scorer
from sic_jax.pictures import images
from tests import golden


@pytest.fixture(scope="module")
def default():
    return Codec.load()


@pytest.mark.parametrize("name", golden.BUNDLED)
def test_each_model_is_listed_rightly_and_its_files_decode(name, default):
    model = golden.codec(name).model
    assert model.fingerprint.hex() == bundled.FINGERPRINTS[name]
    assert sum(file.stat().st_size for file in bundled.graph_path(name).parent.glob(f"{name}.*")) < 12e6
    assert model.arch.levels >= 8
    golden.check(name)
    np.testing.assert_array_equal(default.decode_latents(golden.data(name)), golden.decoded(name)["y"])


def test_a_files_fingerprint_picks_among_the_bundled_models(default, photo, monkeypatch):
    newer, load = golden.codec("sic"), bundled._load
    monkeypatch.setattr(bundled, "FINGERPRINTS", bundled.FINGERPRINTS | {"newer": newer.model.fingerprint.hex()})
    monkeypatch.setattr(bundled, "DEFAULT", "newer")
    monkeypatch.setattr(bundled, "_load", lambda name: newer.model if name == "newer" else load(name))
    codec, old = Codec.load(), default.compress(photo[:40, :50])
    assert codec.compress(photo[:40, :50]) == newer.compress(photo[:40, :50])
    np.testing.assert_array_equal(codec.decompress(old, 7), default.decompress(old, 7))
    with pytest.raises(SicError, match="that one is bundled"):
        newer.decompress(old)
    with pytest.raises(SicError, match="--model"):
        codec.decompress(golden.data("hyperprior"))


@pytest.mark.slow
@pytest.mark.parametrize("name", golden.BUNDLED)
def test_every_level_improves(name, photo):
    codec, score = golden.codec(name), Scorer(["psnr", "lpips"]).against(photo)
    decoded = codec.decode(codec.compress(photo))
    scores = [score(codec.render(decoded, level)) for level in range(1, codec.levels + 1)]
    assert (np.diff([each["psnr"] for each in scores]) > 0).all()
    assert (np.diff([each["lpips"] for each in scores]) < 0).all()
    assert scores[-1]["psnr"] > 33


def test_the_top_level_keeps_text_and_pixel_art(default):
    for name, pixels in graphics.pictures().items():
        assert metrics.psnr(pixels, default.decompress(default.compress(pixels))) > 36, name


def test_the_seed_matters_more_with_more_realism_and_not_at_all_with_none(default, photo):
    data = default.compress(photo, 4)
    pairs = [[default.decompress(data, seed=seed, realism=each) for seed in (0, 1)] for each in (0, 0.6, 1)]
    none, usual, most = (np.abs(one.astype(int) - other).mean() for one, other in pairs)
    assert 0 == none < usual < most


def test_only_the_top_level_of_photo_1_ignores_the_seed():
    codec, data = golden.codec("photo-1"), golden.data("photo-1")
    for level, same in ((3, False), (codec.levels, True)):
        assert np.array_equal(*(codec.decompress(container.truncate(data, level), seed=s) for s in (0, 1))) == same


@pytest.mark.parametrize("name", golden.BUNDLED)
@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (128, 128, 128), (120, 170, 230)])
def test_a_flat_picture_gets_no_pattern_and_no_cast(name, colour):
    codec = golden.codec(name)
    decoded = codec.decode(codec.compress(np.full((96, 96, 3), colour, np.uint8)))
    for level, most in ((2, 6), (codec.levels, 2)):
        picture = codec.render(decoded, level).astype(float)
        assert picture.std(axis=(0, 1)).max() < 1
        assert np.abs(picture.mean(axis=(0, 1)) - colour).max() < most


def test_the_commands_need_no_model_unless_one_could_be_mistaken_for_another(
    sic, refused, photo, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    images.write("in.png", photo[:64, :64])
    assert sic("compress", "in.png", "out.sic", "--level=6") == sic("decompress", "out.sic", "out.png") == (0, "", "")
    assert np.abs(images.read("out.png") - photo[:64, :64].astype(int)).mean() < 6
    refused("--model bundled", "report", ".", "--images", "in.png")
    refused("--model bundled", "eval", ".", "--codecs", "webp", "--levels", 2)
