"""Colour, metadata and alpha, through whole files."""

import dataclasses
import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageFilter

from sic_jax import Codec, SicError, SicWarning
from sic_jax.codec import contents, size_limit
from sic_jax.coding.bitstream import alpha, container, parts
from sic_jax.pictures import images, spaces
from sic_jax.pictures.metadata import NONE
from tests import golden, second_decoder
from tests import picture_files as draw

pytestmark = pytest.mark.filterwarnings("error::sic_jax.SicWarning")


@pytest.fixture(scope="module")
def codec():
    return Codec.load("bundled:photo-1")


@pytest.fixture(scope="module")
def soft(photo):
    """A cut-out with a wide, uneven edge."""
    distance = np.hypot(*np.ogrid[-48:48, -64:64]) + photo[:96, :128, 0] / 12
    return np.dstack([photo[100:196, 150:278], np.clip(460 - 8 * distance, 0, 255).astype(np.uint8)])


@pytest.mark.parametrize("name", golden.VERSION_2)
def test_golden_files_decode_and_a_second_decoder_agrees(name):
    golden.check(name)
    expected, second = golden.decoded_version_2(name), second_decoder.File(golden.data(name))
    np.testing.assert_array_equal(second.alpha, expected["alpha"])
    if name == "v2-divisible":
        for size in range(100, len(golden.data(name)) + 1, 13):
            ours, second = (read(golden.data(name)[:size]) for read in (container.parse, second_decoder.File))
            assert (list(ours.levels), ours.partial) == (second.levels, second.partial)
        assert list(second.partial) == expected["level_3"]
        return
    assert parts.ALPHA in second.parts
    assert (list(second.exif), list(second.xmp), second.dpi or ()) == tuple(expected[k] for k in ("exif", "xmp", "dpi"))
    latents = second_decoder.SecondDecoder(golden.FOLDER / "hyperprior.safetensors").latents(golden.data(name), 0)
    np.testing.assert_array_equal(latents, golden.codec("hyperprior").decode_latents(golden.data(name)))


@pytest.mark.parametrize("space", [*spaces.NAMED.values(), spaces.custom(spaces.colorants_of(spaces.PRIMARIES[4]))])
def test_each_space_becomes_srgb_as_the_format_says(space, codec):
    plain = container.parse(golden.data("photo-1"))
    data = dataclasses.replace(plain, parts=contents.to_parts(space, NONE)).to_bytes()
    expected = second_decoder.File(data).srgb(codec.decompress(plain.to_bytes()))
    np.testing.assert_allclose(codec.decompress(data), expected, atol=1)


def test_a_wide_picture_costs_four_bytes_decodes_to_srgb_and_is_written_wide(codec, tmp_path):
    source = draw.saved(draw.patches(), "PNG")
    data = codec.compress(draw.with_chunks(source, cICP=bytes([12, 13, 0, 1])))
    assert len(data) == len(codec.compress(source)) + 4
    np.testing.assert_allclose(draw.centres(codec.decompress(data))[:3], draw.FROM_P3, atol=3)
    codec.decompress_to(data, tmp_path / "out.png")
    np.testing.assert_allclose(draw.centres(Image.open(tmp_path / "out.png")), draw.PATCHES, atol=2)
    assert b"cICP\x0c\x0d\0\1" in (tmp_path / "out.png").read_bytes()


def test_what_needs_nothing_new_is_the_same_file_of_version_1(codec):
    plain = codec.compress(draw.patches(), 1)
    tagged = draw.saved(draw.patches(), "PNG", icc_profile=draw.profile(), exif=draw.camera_exif(orientation=1))
    assert plain[4] == 1
    assert codec.compress(tagged, 1) == codec.compress(draw.patches(), 1, keep_metadata=True) == plain


def test_metadata_is_kept_on_request_at_any_level(codec, tmp_path):
    source = draw.saved(draw.patches(), "JPEG", exif=draw.camera_exif(), xmp=b"<mine/>", comment="left")
    with pytest.warns(SicWarning, match="does not keep text comments"):
        data = codec.compress(source, keep_metadata=True)
    codec.decompress_to(container.truncate(data, 1), tmp_path / "out.jpg")
    with Image.open(tmp_path / "out.jpg") as written:
        assert (written.size, written.getexif()[0x112], written.info["dpi"]) == ((32, 128), 1, (150, 300))
        assert (written.info["xmp"], written.getexif().get_ifd(0x8825)) == (b"<mine/>", {0x1E: 1})


def test_metadata_past_its_limit_is_refused_only_if_it_is_to_be_kept(codec):
    source = draw.saved(draw.patches(), "WEBP", xmp=bytes(2**22 + 1))
    assert codec.compress(source, 1)[4] == 1
    with pytest.raises(SicError, match="XMP part has more than its limit"):
        codec.compress(source, keep_metadata=True)


@pytest.mark.parametrize(
    ("number", "content", "cause"),
    [
        (parts.XMP, zlib.compress(bytes(2**25), wbits=-15), "more than its limit"),
        (parts.XMP, b"\xff", "XMP part cannot be read"),
        (parts.EXIF, zlib.compress(b"junk", wbits=-15), "EXIF part cannot be read"),
        (parts.RESOLUTION, struct.pack("<2f", 72, np.nan), "resolution part"),
        (parts.RESOLUTION, b"", "resolution part"),
        (parts.COLOUR, bytes(37), "colour part"),
        (parts.COLOUR, b"", "colour part"),
        (parts.COLOUR, b"\x63", "upgrade"),
        (parts.ALPHA, b"\0", "alpha plane"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_part_that_no_encoder_writes_is_refused(number, content, cause, codec):
    data = dataclasses.replace(container.parse(golden.data("photo-1")), parts={number: content}).to_bytes()
    with pytest.raises(SicError, match=cause):
        codec.decompress(data)


@pytest.mark.parametrize("planes", [[0, 3], [0, 1, 2, 3]], ids=["grey", "RGB"])
def test_what_is_invisible_does_not_reach_the_file(planes, codec, soft):
    hidden, black = soft[..., planes].copy(), soft[..., planes].copy()
    hidden[soft[..., 3] == 0, :-1] = np.random.default_rng(0).integers(0, 256, ((soft[..., 3] == 0).sum(), 1))
    black[soft[..., 3] == 0] = 0
    untouched = hidden.copy()
    data = codec.compress(hidden)
    assert data == codec.compress(black)
    np.testing.assert_array_equal(hidden, untouched)
    colour = len(alpha.detach(container.parse(data))[1].to_bytes())
    assert colour < 0.9 * len(codec.compress(black[..., :-1]))


def test_a_picture_that_is_all_invisible_comes_back(codec, soft):
    assert not codec.decompress(codec.compress(soft * np.uint8([1, 1, 1, 0])))[..., 3].any()


def test_an_opaque_alpha_costs_nothing_and_comes_back(codec, soft, tmp_path):
    data = codec.compress(Image.fromarray(soft[..., :3]).convert("RGBA"))
    assert len(data) == len(codec.compress(soft[..., :3]))
    assert (codec.decompress(data)[..., 3] == 255).all()
    codec.decompress_to(data, tmp_path / "out.jpg")
    assert images.read(tmp_path / "out.jpg").shape == (96, 128, 3)


def test_alpha_is_exact_and_about_as_small_as_in_lossless_webp(soft):
    hard = Image.fromarray(soft[..., 3]).point(lambda value: 255 * (value > 99))
    for picture in (Image.fromarray(soft[..., 3]), hard, hard.filter(ImageFilter.GaussianBlur(5))):
        bare = container.Container(container.Header(128, 96, 4, 1, bytes(8)), b"z", (b"y",))
        data = alpha.attach(bare, np.asarray(picture)).to_bytes()
        plane, rest = alpha.detach(container.parse(data))
        assert (plane.tobytes(), rest) == (picture.tobytes(), bare)
        assert len(data) - bare.sizes[0] < 1.05 * len(draw.saved(picture, "WEBP", lossless=True, method=6, quality=100))


def test_alpha_too_wide_for_webp_is_exact_and_can_be_coarsened():
    plane = np.random.default_rng(0).integers(0, 256, (1, 20000), np.uint8)
    data = alpha.attach(container.Container(container.Header(20000, 1, 2, 1, bytes(8)), b"", (b"y",)), plane).to_bytes()
    assert (alpha.detach(container.parse(data))[0] == plane).all()
    with pytest.warns(SicWarning, match="coarsened"):
        assert alpha.detach(container.parse(size_limit.fit(data, 3000)))[0].shape == plane.shape


@pytest.mark.parametrize("halvings", [0, 1])
def test_mild_coarsening_keeps_what_is_clear_or_solid(halvings, soft):
    plane = soft[:95, :127, 3]
    found, ends = alpha.from_part(alpha.coarse_part(plane, halvings, 16), 95, 127), np.isin(plane, (0, 255))
    np.testing.assert_array_equal(found[ends], plane[ends])
    assert 0 < np.abs(found - plane.astype(int)).mean() < 4


def test_an_enormous_header_is_refused_before_its_alpha_is_read():
    file = container.parse(golden.data("v2-coarse"))
    huge = dataclasses.replace(file, header=dataclasses.replace(file.header, width=60000, height=60000))
    with pytest.raises(SicError, match="more than the limit"):
        size_limit.fit(huge.to_bytes(), 300)


def test_alpha_is_coarsened_only_when_level_1_does_not_fit(codec, soft):
    data = codec.compress(soft)
    smallest, errors = container.parse(data).sizes[0], []
    np.testing.assert_array_equal(codec.decompress(size_limit.fit(data, smallest))[..., 3], soft[..., 3])
    for limit in (smallest - 1, smallest // 3, smallest // 8):
        with pytest.warns(SicWarning, match="alpha does not fit.*coarsened"):
            short = size_limit.fit(data, limit)
        assert len(short) <= limit
        errors.append(np.abs(codec.decompress(short)[..., 3] - soft[..., 3].astype(int)).mean())
    assert 0 < errors[0] < errors[-1] < 10
    with pytest.raises(SicError, match=r"level 1 alone .* for alpha"):
        size_limit.fit(data, 60)


def test_colours_that_an_old_file_holds_under_an_alpha_of_0_are_not_written(codec, tmp_path):
    file, plane = container.parse(golden.data("photo-1")), np.zeros((golden.HEIGHT, golden.WIDTH), np.uint8)
    plane[0, 0] = 255
    data = alpha.attach(dataclasses.replace(file, header=dataclasses.replace(file.header, planes=4)), plane).to_bytes()
    codec.decompress_to(data, tmp_path / "out.png")
    assert (np.array(Image.open(tmp_path / "out.png"))[..., :3] == codec.decompress(data)[0, 0, :3]).all()


def test_pixels_that_are_not_square_keep_their_resolution_unasked(codec):
    for dpi, kept in (((204, 98), (204, 98)), ((300, 300), None)):
        source = draw.saved(draw.patches(), "TIFF", dpi=dpi)
        assert codec.decode(codec.compress(source, 1)).metadata.dpi == kept


def test_one_frame_of_several_can_be_chosen(codec):
    pages = [np.full((8, 8), value, np.uint8) for value in (10, 200)]
    source = draw.saved(Image.fromarray(pages[0]), "TIFF", save_all=True, append_images=[Image.fromarray(pages[1])])
    np.testing.assert_array_equal(codec.decompress(codec.compress(source, frame=2, lossless=True)), pages[1])
