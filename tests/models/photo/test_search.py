import json

import numpy as np
import pytest

from sic_jax import Codec, SicError, metrics
from sic_jax.cli import arguments
from sic_jax.codec import size_limit
from sic_jax.coding.bitstream import container
from sic_jax.models.photo import passes, slopes
from sic_jax.models.photo.coefficients import centroids, lengths_of
from sic_jax.models.photo.costs import Costs
from sic_jax.models.photo.network import AdaptiveNetworks
from sic_jax.pictures import images
from tests import networks
from tests.networks import ADAPTIVE as ARCH

pytestmark = pytest.mark.usefixtures("quick_compilation")
# Every picture here pads to one size, so the gradient compiles once.
HEIGHT, WIDTH = 96, 128


@pytest.fixture(scope="module")
def codec():
    return Codec(AdaptiveNetworks(ARCH).export(networks.random_params(ARCH)))


@pytest.fixture(scope="module")
def picture(photo):
    return photo[60 : 60 + HEIGHT, 100 : 100 + WIDTH]


@pytest.fixture
def source(codec, picture, tmp_path, monkeypatch):
    monkeypatch.setattr(arguments, "load_codec", lambda *given: codec)
    (tmp_path / "in").mkdir()
    images.write(path := tmp_path / "in/picture.png", picture)
    return path


@pytest.mark.slow
def test_a_searched_file_looks_better_than_a_plain_one_of_its_size(codec, picture):
    searched = codec.compress(picture, 2, effort=3)
    plain = container.truncate(codec.compress(picture), max_bytes=len(searched))
    first, second = (codec.decompress(data, realism=0) for data in (plain, searched))
    assert metrics.psnr(second, picture) > metrics.psnr(first, picture) + 0.1
    assert metrics.ssimulacra2(picture, second) > metrics.ssimulacra2(picture, first) + 1
    assert codec.compress(picture, 2, effort=3) == searched


def test_the_costs_are_those_of_the_real_file(codec, picture):
    data, scheme = codec.compress(picture, 3), codec.scheme
    latents, integers = codec.decode(data).latents, scheme.integers(picture)
    costs = Costs(ARCH, scheme.run, scheme.tensors["frequencies"], latents.activity_map, 3)
    zeros = np.zeros_like(integers)
    bits, more = costs(integers, zeros)
    assert bits.sum() == pytest.approx(8 * sum(map(len, container.parse(data).levels)), rel=0.01)
    assert (more[latents.y == 0] == 0).all()
    assert np.median(more[np.abs(latents.y) >> latents.shifts > 3]) < -3


def test_the_slopes_foretell_a_small_change_in_the_distortion(codec, picture):
    integers, activity_map = (
        codec.scheme.integers(picture),
        codec.decode(codec.compress(picture, 1)).latents.activity_map,
    )
    shifts = passes.replay(ARCH, codec.scheme.run, lengths_of(integers), activity_map, 3)
    measure = slopes.Slopes(ARCH, codec.scheme.run, picture, activity_map, 2)
    start, fine = centroids(integers, shifts)[0].astype(np.int32), np.zeros_like(shifts)
    _, gradient = measure(start, fine)
    for channels in (slice(0, 3), slice(3, None)):
        change = np.zeros_like(start)
        change[..., channels] = (np.sign(gradient) * (np.abs(start) > 16))[..., channels]
        up, down = (measure(start + sign * change, fine)[0] for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx(np.sum(gradient * change), rel=0.1)


@pytest.mark.slow
def test_windows_give_about_the_slopes_of_the_whole_picture(codec, photo, monkeypatch):
    picture = photo[60 : 60 + HEIGHT, 60:252]
    latents = codec.decode(codec.compress(picture, 2)).latents

    def gradient():
        return slopes.Slopes(ARCH, codec.scheme.run, picture, latents.activity_map, 2)(latents.y, latents.shifts)[1]

    whole = gradient()
    monkeypatch.setattr(slopes, "_LONGEST", WIDTH // 8)
    assert 0 < np.linalg.norm(gradient() - whole) < 0.25 * np.linalg.norm(whole)


def test_windows_are_of_one_even_length_and_keep_each_block_once():
    for length in range(2, 800, 2):
        found, places = slopes.windows(length), np.arange(length)
        (side,) = {len(places[each.seen]) for each in found}
        assert side % 2 == 0
        assert side <= 64
        np.testing.assert_array_equal(np.concatenate([places[each.kept] for each in found]), places)
        np.testing.assert_array_equal(np.concatenate([places[each.seen][each.inner] for each in found]), places)
        assert all(each.inner.start >= 3 for each in found[1:])


@pytest.mark.parametrize("values", [(0,), (255,), (0, 255)])
def test_flat_and_extreme_pictures_survive_a_search(codec, values):
    pixels = np.random.default_rng(0).choice(np.uint8(values), (HEIGHT - 5, WIDTH - 9))
    assert np.abs(codec.decompress(codec.compress(pixels, effort=2), realism=0) - pixels.astype(int)).mean() < 6


def test_the_command_searches_for_the_level_nearest_its_limit(codec, picture, source, sic, tmp_path):
    def written(*flags):
        assert sic("compress", source, tmp_path / "out.sic", "--force", "--effort", 1, *flags)[0] == 0
        return (tmp_path / "out.sic").read_bytes()

    assert written() == codec.compress(picture, ARCH.usual_level, effort=1)
    sizes = container.parse(codec.compress(picture)).sizes
    for share, level in ((0.3, 2), (0.9, 3)):
        found = written("--bytes", size := int(sizes[1] + share * (sizes[2] - sizes[1])))
        assert size - 8 <= len(found) <= size
        assert container.parse(found).levels[:2] == container.parse(codec.compress(picture, level, effort=1)).levels[:2]
    assert len(written("--bytes", sizes[0])) <= sizes[0]
    assert size_limit.nearest_level(whole := codec.compress(picture), whole) == codec.levels


def test_an_evaluation_scores_each_levels_own_file(codec, picture, source, sic, tmp_path):
    flags = "--metrics", "psnr", "--levels", 1, 2, "--realism", 0, 1, "--effort", 1, "-o", tmp_path / "out"
    assert sic("eval", source.parent, *flags)[0] == 0
    rates = [8 * len(codec.compress(picture, level, effort=1)) / (HEIGHT * WIDTH) for level in (1, 2)]
    results = [json.loads(path.read_text()) for path in (tmp_path / "out").glob("*.json")]
    assert [(each["effort"], each["results"]["bpp"]) for each in results] == [(1, pytest.approx(rates))] * 2


@pytest.mark.parametrize("effort", [-1, 21, 1.5, "3", None])
def test_an_effort_out_of_range_is_refused(codec, picture, effort):
    with pytest.raises(SicError, match="from 0 to 20"):
        codec.compress(picture, effort=effort)


def test_a_model_without_a_search_refuses_an_effort(picture):
    with pytest.raises(SicError, match="has no search"):
        Codec.load("bundled:photo-1").compress(picture, effort=1)
