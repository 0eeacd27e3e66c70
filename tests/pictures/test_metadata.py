import io
import struct
import warnings

import numpy as np
import pillow_heif
import pytest
from PIL import Image, PngImagePlugin

from sic_jax import SicWarning
from sic_jax.pictures import exif, reading, writing
from sic_jax.pictures.metadata import Metadata
from sic_jax.pictures.picture import Picture
from tests.picture_files import camera_exif, saved, with_chunks

pytestmark = pytest.mark.filterwarnings("error")

WIDE = Image.new("RGB", (48, 32), "grey")
PIXELS = np.asarray(WIDE)
XMP = '<x:xmpmeta><rdf:Description tiff:Orientation="6" dc:rights="© Zoë"/></x:xmpmeta>'.encode()
COPYRIGHT = "© Zoë".encode()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp", ".tif", ".avif"])
def test_a_cameras_metadata_reaches_each_type_upright_and_without_its_thumbnail(order, suffix):
    data = writing.encode(reading.read(saved(WIDE, "JPEG", exif=camera_exif(order), xmp=XMP)), suffix)
    assert b"secret" not in data
    with Image.open(io.BytesIO(data)) as written:
        tags, photo = written.getexif(), written.getexif().get_ifd(0x8769)
        assert (written.size, tags.get(0x112, 1), photo[0xA002], photo[0xA003]) == ((32, 48), 1, 32, 48)
        assert (tags[0x8298].encode("latin-1"), tags.get_ifd(0x8825)) == (COPYRIGHT, {0x1E: 1})
        assert (photo[0x927C], tags[0x11A], tags[0x11B]) == (b"makers' note", 150, 300)
        assert written.info["xmp"] == XMP.replace(b'"6"', b'"1"')
        if suffix != ".tif":
            assert written.info["exif"].removeprefix(exif.PREFIX).index(b"makers' note") == 424
    np.testing.assert_allclose(reading.read(data).metadata.dpi, (150, 300), atol=0.02)


@pytest.mark.parametrize("kind", ["PNG", "WEBP", "TIFF", "AVIF", "HEIF"])
def test_each_format_gives_its_metadata(kind):
    pillow_heif.register_heif_opener()
    tags, chunks = Image.Exif(), PngImagePlugin.PngInfo()
    tags.update({0x112: 6, 0x8298: "Somebody", 0x11A: 300, 0x11B: 150, 0x8769: {0x9003: "2020:01:02 03:04:05"}})
    tags.update({700: XMP} if kind == "TIFF" else {})
    chunks.add_itxt("XML:com.adobe.xmp", XMP.decode())
    picture = reading.read(saved(WIDE, kind, exif=tags.tobytes(), xmp=XMP, pnginfo=chunks))
    held = picture.metadata
    assert (picture.pixels.shape[:2], held.names()) == ((48, 32), ["EXIF", "XMP", "resolution"])
    assert b"Somebody" in held.exif
    assert b"2020:01:02" in held.exif
    assert b'"6"' not in held.xmp
    assert held.dpi == (150, 300)
    assert reading.read(writing.encode(picture, ".png")).pixels.shape[:2] == (48, 32)


def test_imagemagicks_profiles_in_a_png_are_read():
    chunks = PngImagePlugin.PngInfo()
    for name, content in (("exif", camera_exif(orientation=1)), ("xmp", XMP)):
        chunks.add_text(
            f"Raw profile type {name}", f"\n{name}\n{len(content)}\n{content.hex(chr(10), -36)}\n", zip=True
        )
    held = reading.read(saved(WIDE, "PNG", pnginfo=chunks)).metadata
    assert COPYRIGHT in held.exif
    assert COPYRIGHT in held.xmp


@pytest.mark.parametrize("tag", [b'tiff:Orientation="6"', b"><tiff:Orientation>6</tiff:Orientation"])
def test_an_orientation_in_xmp_alone_is_applied_once_and_its_thumbnail_goes(tag):
    xmp = b"<a " + tag + b"><xmp:Thumbnails><b>secret</b></xmp:Thumbnails></a>"
    picture = reading.read(saved(WIDE, "JPEG", xmp=xmp))
    assert picture.metadata.xmp == b"<a " + tag.replace(b"6", b"1") + b"></a>"
    assert picture.pixels.shape == reading.read(writing.encode(picture, ".jpg")).pixels.shape == (48, 32, 3)
    assert reading.read(saved(WIDE, "AVIF", xmp=xmp)).pixels.shape == (32, 48, 3)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp", ".tif", ".avif", ".bmp"])
@pytest.mark.parametrize("block", [b"", camera_exif(orientation=1)[6:]], ids=["alone", "against EXIF"])
def test_the_resolution_reaches_each_type(suffix, block):
    data = writing.encode(Picture(PIXELS, metadata=Metadata(block * (suffix != ".bmp"), dpi=(600, 254))), suffix)
    np.testing.assert_allclose(reading.read(data).metadata.dpi, (600, 254), atol=0.02)


def test_nothing_is_made_up_and_defaults_are_not_worth_a_warning():
    turned = Image.Exif()
    turned[0x112] = 3
    for kind in ("JPEG", "TIFF"):
        held = reading.read(saved(WIDE, kind, exif=turned)).metadata
        assert (held.dpi, held.names(), held.others) == (None, [], ())
    assert reading.read(saved(WIDE, "BMP")).metadata.names() == []


def test_what_no_file_keeps_is_named():
    iptc = b"\xff\xed\0\x1ePhotoshop 3.0\0" + b"8BIM\4\4\0\0\0\0\0\2ab"
    assert reading.read(saved(WIDE, "JPEG", comment="mine", extra=iptc)).metadata.others == ("IPTC", "text comments")
    assert reading.read(saved(WIDE, "PNG", exif=b"junkjunk")).metadata == Metadata(others=("damaged EXIF",))


def turned_after_a_bad_tag():
    entries = struct.pack("<HHII", 0x10F, 2, 20, 9999) + struct.pack("<HHIH2x", 0x112, 3, 1, 6)
    return b"Exif\0\0II*\0" + struct.pack("<IH", 8, 2) + entries + bytes(4)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP"])
@pytest.mark.parametrize(
    "tags",
    [
        {"exif": turned_after_a_bad_tag()},
        {"exif": camera_exif()[:30]},
        {"exif": b"Exif\0\0\0\0\0\6" + camera_exif()},
        {"exif": b"Exif\0\0junkjunk", "xmp": b"<a tiff:Orientation='6'/>"},
    ],
    ids=["after a bad tag", "cut short", "after stray bytes", "only in XMP"],
)
def test_an_orientation_is_found_in_damaged_exif(tags, kind):
    warnings.simplefilter("ignore")  # Pillow has its own say.
    data = saved(WIDE, kind, **tags)
    if kind == "PNG" and "xmp" in tags:
        data = with_chunks(data, iTXt=b"XML:com.adobe.xmp" + bytes(5) + tags["xmp"])
    np.testing.assert_array_equal(reading.read(data).pixels, np.rot90(Image.open(io.BytesIO(data)), -1))


@pytest.mark.parametrize(("suffix", "lost"), [(".gif", "EXIF and XMP and resolution"), (".jpg", "XMP")])
def test_what_a_type_cannot_carry_is_named(suffix, lost):
    picture = Picture(PIXELS, metadata=Metadata(camera_exif(orientation=1)[6:], b"x" * 65505, (300, 300)))
    with pytest.warns(SicWarning, match=f"cannot carry this picture's {lost};"):
        assert (COPYRIGHT in writing.encode(picture, suffix)) == (suffix == ".jpg")


def test_a_stale_thumbnail_offset_erases_nothing():
    block = camera_exif(orientation=1, thumbnail=b"other data")[6:]
    assert exif.upright(block, (48, 32), False).endswith(b"makers' noteother data")


def test_any_damaged_byte_of_exif_leaves_the_picture_readable_and_writable():
    block = camera_exif()
    warnings.simplefilter("ignore")  # pytest undoes it.
    for place in range(6, 330):
        if block[place] or block[place - 1]:
            picture = reading.read(saved(WIDE, "PNG", exif=block[:place] + b"\xfe" + block[place + 1 :]))
            for suffix in (".webp", ".tif"):
                assert Image.open(io.BytesIO(writing.encode(picture, suffix))).size in ((48, 32), (32, 48))
