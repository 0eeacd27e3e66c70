import numpy as np
import pytest

from sic_jax import Codec
from sic_jax.codec import families
from sic_jax.coding.runtime import tiling
from sic_jax.contracts.scheme import Rendering
from sic_jax.pictures import images
from tests.networks import BASELINES, BITPLANE, DEEP, PLAIN, REFINING, SEGMENTATION, random_params


@pytest.mark.slow
@pytest.mark.parametrize(
    "arch",
    [PLAIN, DEEP, REFINING, BITPLANE, SEGMENTATION, BASELINES["hyperprior"], BASELINES["attention"]],
    ids=lambda arch: arch.kind,
)
def test_tiles_give_the_result_of_the_whole_picture(arch, photo, monkeypatch):
    codec, pixels = Codec(families.networks(arch).export(random_params(arch))), np.tile(photo, (2, 1, 1))[:530, :450]
    side = {"segmentation": pixels[..., 0] // 64} if arch.side else {}
    whole = codec.decode(data := codec.compress(pixels, **side))
    expected = codec.render(whole, 1).astype(int)
    assert expected.std() > 5

    monkeypatch.setattr(tiling, "LARGEST_TILE", 9)
    assert (
        len(whole.latents.y) > 9 + 2 * -(-arch.footprint.reach // arch.footprint.alignment) * arch.footprint.alignment
    )
    assert np.mean(codec.decode_latents(codec.compress(pixels, **side)) != whole.latents.stored()) < 1e-4
    difference = np.abs(codec.render(whole, 1) - expected)
    assert difference.max() <= 1
    assert difference.mean() < 1e-3

    # Without the overlap there is a seam, so the comparison above can fail.
    monkeypatch.setattr(type(arch), "footprint", arch.footprint._replace(reach=0))
    assert np.abs(Codec(codec.model).decompress(data, 1) - expected).max() > 1


def test_what_photo_2s_tiles_leave_out_is_below_a_hundredth_of_a_grey_level(monkeypatch):
    """Saturated blocks at level 1 carry a border's effect furthest."""
    blocks = 255 * np.random.default_rng(0).integers(2, size=(12, 80, 3), dtype=np.uint8)
    codec = Codec.load("bundled:photo-2")
    decoded = codec.decode(codec.compress(blocks.repeat(8, 0).repeat(8, 1), 1))
    wanted, found = Rendering(96, 640, 1, 0, 1.0), []
    monkeypatch.setattr(images, "to_uint8", lambda pixels: 255 * pixels)
    for side in (tiling.LARGEST_TILE, 10):
        monkeypatch.setattr(tiling, "LARGEST_TILE", side)
        found.append(codec.scheme.render(decoded.latents, wanted))
    assert np.abs(found[0] - found[1]).max() < 0.01
