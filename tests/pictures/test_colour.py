import dataclasses
import io
import struct

import numpy as np
import pillow_heif
import png
import pytest
from PIL import Image, ImageCms

from sic_jax import SicError, SicWarning
from sic_jax.pictures import icc, images, raw_tags, reading, spaces, writing
from tests import picture_files as draw
from tests.picture_files import ADOBE, ECI, FROM_ADOBE, FROM_LINEAR, FROM_P3, P3, PATCHES, centres, patches, saved

pytestmark = pytest.mark.filterwarnings("error")

LINEAR, USUAL = struct.pack(">I", 100000), struct.pack(">I", 45455)
SRGB_XY = (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
ADOBE_XY = (31270, 32900, 64000, 33000, 21000, 71000, 15000, 6000)
CICP_P3 = bytes([12, 13, 0, 1])
SAME = PATCHES[:3]


def png_with(profile=None, picture=None, **chunks):
    return draw.with_chunks(saved(picture or patches(), "PNG", icc_profile=profile), **chunks)


def heic(primaries, transfer, **options):
    pillow_heif.register_heif_opener()
    codes = {"color_primaries": primaries, "transfer_characteristics": transfer, "matrix_coefficients": 6}
    return saved(patches(), "HEIF", quality=-1, chroma=444, save_nclx_profile=True, **codes, **options)


def camera_jpeg(space, index, **options):
    exif = Image.Exif()
    exif[0x8769] = {0xA001: space, 0xA005: {1: index}}
    return saved(patches(), "JPEG", quality=100, subsampling=0, exif=exif, **options)


def tiff_with_chromaticities(more=()):
    white, primaries = np.split(np.array(ADOBE_XY) / 1e5, [2])
    return saved(patches(), "TIFF", tiffinfo={318: tuple(white), 319: tuple(primaries), **dict(more)})


def jpeg2000_with(profile):
    data = saved(patches(), "JPEG2000")
    header, colour = data.index(b"jp2h") - 4, data.index(b"colr") - 4
    box = struct.pack(">I4s3B", 11 + len(profile), b"colr", 2, 0, 0) + profile
    size = struct.pack(">I", int.from_bytes(data[header : header + 4]) + len(box) - 15)
    return data[:header] + size + data[header + 4 : colour] + box + data[colour + 15 :]


def bmp_with(profile):
    data = saved(patches(), "BMP")
    more = struct.pack("<16x4s52xII4x", b"DEBM", len(data) + 84 - 14, len(profile))
    return data[:10] + struct.pack("<II", 138, 124) + data[18:54] + more + data[54:] + profile


# Each file, its first three patches in sRGB, and the space that it is coded in.
FILES = {
    "untagged": (png_with, SAME, "sRGB"),
    "sRGB profile": (lambda: png_with(draw.profile()), SAME, "sRGB"),
    "sRGB as cICP": (lambda: png_with(cICP=bytes([1, 13, 0, 1])), SAME, "sRGB"),
    "sRGB as gAMA and cHRM": (lambda: png_with(gAMA=USUAL, cHRM=struct.pack(">8I", *SRGB_XY)), SAME, "sRGB"),
    "gAMA": (lambda: png_with(gAMA=LINEAR), FROM_LINEAR, "sRGB"),
    "cHRM": (lambda: png_with(gAMA=USUAL, cHRM=struct.pack(">8I", *ADOBE_XY)), FROM_ADOBE, "Adobe RGB"),
    "cICP": (lambda: png_with(cICP=CICP_P3), FROM_P3, "Display P3"),
    "cICP of a palette": (lambda: png_with(picture=patches().quantize(4), cICP=CICP_P3), FROM_P3, "Display P3"),
    "cICP with alpha": (lambda: png_with(picture=patches().convert("RGBA"), cICP=CICP_P3), FROM_P3, "Display P3"),
    "cICP of narrow range": (lambda: png_with(cICP=bytes([1, 13, 0, 0])), (SAME - 16.0) * 255 / 219, "sRGB"),
    # These three are as Chromium shows them.
    "BT.709": (lambda: png_with(cICP=bytes([1, 1, 0, 1])), [(49, 155, 81), (121,) * 3, (197, 81, 60)], "BT.709"),
    "BT.2020": (lambda: png_with(cICP=bytes([9, 14, 0, 1])), [(0, 163, 68), (121,) * 3, (240, 42, 50)], "BT.2020"),
    "NTSC": (lambda: png_with(cICP=bytes([4, 13, 0, 1])), [(0, 158, 86), (128,) * 3, (233, 83, 60)], "custom RGB"),
    "cICP over iCCP": (lambda: png_with(draw.profile(ADOBE, 2.2), cICP=CICP_P3), FROM_P3, "Display P3"),
    "iCCP over sRGB": (lambda: png_with(draw.profile(P3), sRGB=b"\0", gAMA=LINEAR), FROM_P3, "Display P3"),
    "sRGB over gAMA": (lambda: png_with(sRGB=b"\0", gAMA=LINEAR), SAME, "sRGB"),
    "a text called gamma": (lambda: png_with(tEXt=b"gamma\x001.0"), SAME, "sRGB"),
    "linear profile": (lambda: png_with(draw.profile(gamma=1)), FROM_LINEAR, "sRGB"),
    "AVIF": (lambda: draw.avif(12, 13), FROM_P3, "Display P3"),
    "AVIF of video": (lambda: draw.avif(1, 1), SAME, "sRGB"),
    "AVIF unspecified": (lambda: draw.avif(2, 2), SAME, "sRGB"),
    "AVIF profile over nclx": (
        lambda: draw.avif(12, 13, icc_profile=draw.profile(ADOBE, 2.2)),
        FROM_ADOBE,
        "Adobe RGB",
    ),
    "HEIC": (lambda: heic(12, 13), FROM_P3, "Display P3"),
    "HEIC linear": (lambda: heic(1, 8), FROM_LINEAR, "sRGB"),
    "WebP": (lambda: saved(patches(), "WEBP", lossless=True, icc_profile=draw.profile(P3)), FROM_P3, "Display P3"),
    "DCF's Adobe RGB": (lambda: camera_jpeg(0xFFFF, "R03"), FROM_ADOBE, "Adobe RGB"),
    "DCF's sRGB": (lambda: camera_jpeg(1, "R98"), SAME, "sRGB"),
    "profile over DCF": (lambda: camera_jpeg(0xFFFF, "R03", icc_profile=draw.profile(P3)), FROM_P3, "Display P3"),
    "TIFF chromaticities": (tiff_with_chromaticities, FROM_ADOBE, "Adobe RGB"),
    "TIFF curve": (
        lambda: tiff_with_chromaticities({301: tuple(round(65535 * (v / 255) ** 2.2) for v in range(256)) * 3}),
        FROM_ADOBE,
        "Adobe RGB",
    ),
    "JPEG 2000": (lambda: jpeg2000_with(draw.profile(P3)), FROM_P3, "Display P3"),
    "BMP": (lambda: bmp_with(draw.profile(P3)), FROM_P3, "Display P3"),
}


@pytest.mark.parametrize("kind", FILES)
def test_the_tag_that_wins_gives_the_right_srgb_and_the_space(kind, tmp_path):
    make, expected, space = FILES[kind]
    slack = 3 if "AVIF" in kind else 2  # Pillow writes it through YUV, which rounds.
    (path := tmp_path / "picture").write_bytes(data := make())
    with Image.open(io.BytesIO(data)) as unread, Image.open(path) as loaded:
        loaded.load()
        for source in (data, path, unread, loaded):
            picture = reading.read(source)
            assert picture.space.name == space
            np.testing.assert_allclose(centres(picture.srgb())[:3, :3], expected, atol=slack)
    np.testing.assert_allclose(centres(images.read(data))[:3, :3], expected, atol=slack)
    if expected is SAME or space != "sRGB":
        np.testing.assert_array_equal(picture.pixels[..., :3], Image.open(path).convert("RGB"))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: png_with(draw.profile(), cICP=bytes([9, 16, 0, 1])), "PQ"),
        (lambda: draw.avif(9, 18), "HLG"),
        (lambda: heic(9, 16), "PQ"),
        (lambda: png_with(draw.profile_of_tags(b"RGB ", b"XYZ ", cicp=b"cicp\0\0\0\0\x09\x12\0\1")), "HLG"),
        (lambda: png_with(icc.profile(spaces.WIDEST._replace(name="ITUR_2100_PQ_FULL"))), "PQ"),
    ],
)
def test_hdr_is_refused_by_name(make, name):
    with pytest.raises(SicError, match=rf"is HDR \({name}\)"):
        images.read(make())


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({"cICP": bytes([200, 13, 0, 1]), "gAMA": LINEAR}, FROM_LINEAR),
        ({"profile": b"junk", "gAMA": LINEAR}, FROM_LINEAR),
        ({"profile": b"junk", "sRGB": b"\0"}, SAME),
        ({"profile": draw.ink_profile(P3)}, SAME),
        ({"profile": bytes(500)}, SAME),
        ({"cHRM": bytes(32)}, SAME),
        ({"cHRM": bytes(32), "gAMA": LINEAR}, FROM_LINEAR),
        ({"cICP": bytes([0, 0, 0, 1])}, SAME),
    ],
)
def test_a_tag_that_is_blank_left_over_or_backed_by_another_is_passed_over(tags, expected):
    np.testing.assert_allclose(centres(reading.read(png_with(**tags)).srgb())[:3], expected, atol=1)


def jpeg_without_half_its_profile():
    return saved(patches(), "JPEG", quality=100, icc_profile=draw.profile(P3)).replace(b"FILE\0\1\1", b"FILE\0\1\2")


@pytest.mark.parametrize(
    "make",
    [
        lambda: png_with(b"junk"),
        lambda: png_with(draw.profile(P3)[:300]),
        lambda: png_with(iCCP=b"P3\0\0not deflated"),
        lambda: png_with(cICP=bytes([200, 13, 0, 1])),
        lambda: png_with(cICP=b"\1"),
        lambda: png_with(gAMA=b"\0\0\0\1"),
        lambda: draw.avif(2, 2, icc_profile=draw.profile(P3)[:300]),
        jpeg_without_half_its_profile,
    ],
)
def test_unknown_colours_are_refused_unless_srgb_is_assumed(make):
    with pytest.raises(SicError, match=r"cannot be used.*--assume-srgb"):
        reading.read(make())
    with pytest.warns(SicWarning, match="taken as sRGB"):
        np.testing.assert_allclose(centres(reading.read(make(), assume_srgb=True).srgb())[:3], SAME, atol=2)


def test_damaged_boxes_give_no_tag_and_no_error():
    data = draw.avif(12, 13)[:400]
    for place in range(len(data)):
        for damaged in (data[:place], *(data[:place] + bytes([byte]) + data[place + 1 :] for byte in (0, 1, 255))):
            assert len(raw_tags.heif_nclx(damaged) or (12, 13)) == 2


def test_a_grid_has_the_colours_of_its_tiles():
    def box(kind, *content):
        return struct.pack(">I4s", 8 + len(b"".join(content)), kind) + b"".join(content)

    colours = (box(b"colr", b"nclx", struct.pack(">3HB", code, 13, 6, 128)) for code in (9, 12))
    owners = box(b"ipma", bytes(4), struct.pack(">IHBBHBB", 2, 3, 1, 1, 2, 1, 0x82))  # Item 3 is a thumbnail.
    tiles = box(b"iref", bytes(4), box(b"dimg", struct.pack(">3H", 1, 1, 2)))
    meta = box(b"meta", bytes(4), box(b"pitm", bytes(5), b"\1"), tiles, box(b"iprp", box(b"ipco", *colours), owners))
    assert raw_tags.heif_nclx(meta) == (12, 13)


@pytest.mark.parametrize(
    "make",
    [
        lambda grey: png_with(picture=grey, gAMA=LINEAR),
        lambda grey: png_with(picture=grey.convert("LA"), cICP=bytes([12, 8, 0, 1])),
        lambda grey: png_with(draw.profile(P3, 1), grey.convert("P")),
        lambda grey: png_with(draw.profile_of_tags(b"GRAY", b"XYZ ", kTRC=b"curv" + bytes(8)), grey),
        lambda grey: saved(
            grey, "WEBP", lossless=True, icc_profile=draw.profile_of_tags(b"GRAY", b"XYZ ", kTRC=b"curv" + bytes(8))
        ),
    ],
)
def test_grey_stays_grey_and_gets_the_curve_of_srgb(make):
    picture = reading.read(make(Image.new("L", (1, 1), 128)))
    assert (picture.pixels.ravel().tolist(), picture.space) in [([188], spaces.SRGB), ([188, 255], spaces.SRGB)]


@pytest.mark.parametrize("planes", [1, 2, 3, 4])
def test_linear_light_of_16_bits_keeps_its_shadows(planes):
    light = np.geomspace(10, 65535, 200).round().astype(int)
    rows = [np.repeat(light, planes).tolist()]
    png.Writer(200, 1, greyscale=planes < 3, alpha=planes % 2 == 0, bitdepth=16, gamma=1).write(
        file := io.BytesIO(), rows
    )
    with pytest.warns(SicWarning, match="16 to 8"):
        found = np.atleast_3d(images.read(file.getvalue()))
    np.testing.assert_allclose(found[0, :, 0], draw.linear_to_srgb(light / 65535), atol=1.5)


def seen(data, space=spaces.NAMED[3]):
    """A file's patches as Little CMS alone converts them to a very wide space."""
    with Image.open(io.BytesIO(data)) as picture:
        source = io.BytesIO(picture.info.get("icc_profile") or draw.profile())
        return centres(ImageCms.profileToProfile(picture, source, io.BytesIO(icc.profile(space)), outputMode="RGB"))


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp", ".tif", ".avif"])
@pytest.mark.parametrize(("colorants", "gamma"), [(P3, None), (ADOBE, 2.2), (ECI, 1.8), (P3, 1)])
def test_a_written_picture_keeps_the_wide_colours(colorants, gamma, suffix):
    source = png_with(draw.profile(colorants, gamma))
    assert np.abs(seen(source) - seen(images.encode(images.read(source)))).max() > 8
    written = writing.encode(reading.read(source), suffix)
    np.testing.assert_allclose(seen(written), seen(source), atol=3 if suffix in (".jpg", ".avif") else 1)


@pytest.mark.parametrize(("inks", "space"), [((255, 0, 255, 0), "Display P3"), ((60, 90, 40, 10), "sRGB")])
def test_cmyk_gets_the_narrowest_space_that_has_its_colours(inks, space):
    source = saved(Image.new("CMYK", (32, 32), inks), "TIFF", icc_profile=draw.ink_profile(P3))
    picture = reading.read(source)
    assert picture.space.name == space
    np.testing.assert_allclose(seen(writing.encode(picture, ".png")), seen(source), atol=2)


@pytest.mark.parametrize("suffix", [".bmp", ".ppm", ".gif", ".jp2"])
def test_a_type_without_a_profile_gets_srgb_and_a_warning(suffix):
    with pytest.warns(SicWarning, match="Display P3 is clipped to sRGB"):
        data = writing.encode(reading.read(png_with(cICP=CICP_P3)), suffix)
    np.testing.assert_allclose(centres(images.read(data))[:3], FROM_P3, atol=1)


@pytest.mark.parametrize("space", spaces.NAMED.values(), ids=lambda space: space.name)
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_a_named_space_comes_back_with_the_same_values(space, suffix):
    again = reading.read(writing.encode(dataclasses.replace(reading.read(patches()), space=space), suffix))
    assert again.space == space
    np.testing.assert_array_equal(again.pixels, patches())


def test_a_stale_mark_for_adobe_rgb_does_not_speak_for_a_written_picture():
    picture = reading.read(camera_jpeg(0xFFFF, "R03", icc_profile=draw.profile()))
    np.testing.assert_allclose(centres(images.read(writing.encode(picture, ".jpg"))), PATCHES, atol=2)
