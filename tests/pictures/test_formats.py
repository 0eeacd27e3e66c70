import io
import struct
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from sic_jax import SicError, SicWarning
from sic_jax.pictures import images, kinds, reading, writing
from sic_jax.pictures.metadata import NONE
from sic_jax.pictures.picture import Picture
from tests import picture_files as draw
from tests.picture_files import quarters, saved

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*was reduced")

COLOUR = quarters()
IMAGE = Image.fromarray(COLOUR)
# One pixel, from cjxl -d 0 -x color_space=RGB_D65_SRG_Rel_Lin.
LINEAR_JXL = bytes.fromhex("ff0a00101050b408080201002c004b188b15c24182e0019858")


def avif_with(kind, content, **options):
    """Another property takes the place of `colr`, padded, and comes before any turn."""
    data = saved(IMAGE, "AVIF", quality=100, subsampling="4:4:4", speed=10, icc_profile=bytes(28), **options)
    start = data.index(b"colrprof")
    data = bytearray(data[:start] + kind + content.ljust(32, b"\0") + data[start + 36 :])
    if kind == b"clap":  # A decoder insists that it is marked as essential.
        boxes = [name for name in (b"ispe", b"pixi", b"av1C") if data.index(name) < start]
        owners = data.index(b"ipma") + 15
        data[data.index(len(boxes) + 1, owners)] |= 0x80
    return bytes(data)


@pytest.mark.parametrize(("x", "y", "turn"), [(-24, -16, 1), (24, 16, 1), (0, 0, 1), (24, -16, 6)])
def test_an_avif_is_cropped_and_then_turned(x, y, turn):
    (tags := Image.Exif())[0x112] = turn
    data = avif_with(b"clap", struct.pack(">8i", 48, 1, 32, 1, x, 1, y, 1), exif=tags)
    expected = np.rot90(COLOUR[16 + y : 48 + y, 24 + x : 72 + x], -(turn == 6))
    for source in (data, Image.open(io.BytesIO(data))):
        np.testing.assert_allclose(images.read(source), expected, atol=2)


STRETCHED = {
    "TIFF": lambda: saved(IMAGE, "TIFF", dpi=(200, 100)),
    "TIFF without a unit": lambda: draw.tiff(
        COLOUR, "rgb", planarconfig="separate", resolution=(2, 1), resolutionunit="none"
    ),
    "PNG": lambda: saved(IMAGE, "PNG", dpi=(200, 100)),
    "PNG without a unit": lambda: draw.with_chunks(saved(IMAGE, "PNG"), pHYs=struct.pack(">IIB", 2, 1, 0)),
    "JPEG": lambda: saved(IMAGE, "JPEG", dpi=(200, 100)),
    "JPEG without a unit": lambda: saved(IMAGE, "JPEG").replace(b"\0\0\1\0\1", b"\0\0\2\0\1", 1),
    "BMP": lambda: saved(IMAGE, "BMP", dpi=(200, 100)),
    "GIF": lambda: (data := saved(IMAGE, "GIF"))[:12] + b"\x11" + data[13:],
    "AVIF": lambda: avif_with(b"pasp", struct.pack(">II", 1, 2)),
}


@pytest.mark.parametrize("kind", STRETCHED)
def test_the_shape_of_pixels_is_essential(kind):
    held = reading.read(STRETCHED[kind]()).metadata
    assert held.essential().dpi[0] / held.essential().dpi[1] == pytest.approx(2, abs=0.001)
    assert "resolution" not in held.left_out()
    assert reading.read(saved(IMAGE, kind.split()[0])).metadata.essential() == NONE


@pytest.mark.parametrize("suffix", sorted(writing.SUFFIXES))
def test_every_type_is_written_in_the_pictures_shape(suffix):
    source = reading.read(STRETCHED["TIFF"]())
    written = reading.read(writing.encode(Picture(source.pixels, metadata=source.metadata.essential()), suffix))
    (height, width), (across, down) = written.pixels.shape[:2], written.metadata.essential().dpi or (1, 1)
    assert (width / across) / (height / down) == pytest.approx(0.75, abs=0.001)


def test_a_png_with_much_compressed_xmp_is_read():
    chunks, xmp = PngImagePlugin.PngInfo(), "<a>" + " " * 3_000_000 + "</a>"
    chunks.add_itxt("XML:com.adobe.xmp", xmp, zip=True)
    assert reading.read(saved(IMAGE, "PNG", pnginfo=chunks)).metadata.xmp == xmp.encode()


@pytest.mark.parametrize("boxed", [False, True])
def test_jpeg_xl_is_read_with_its_plugin_and_names_it_otherwise(boxed, monkeypatch):
    data = imagecodecs.jpegxl_encode(COLOUR, lossless=True, usecontainer=boxed)
    np.testing.assert_array_equal(images.read(data), COLOUR)
    monkeypatch.setitem(sys.modules, "pillow_jxl", None)
    with pytest.raises(SicError, match="pip install pillow-jxl-plugin"):
        images.read(data)


def test_a_recompressed_jpeg_is_turned_once():
    jpeg = saved(IMAGE, "JPEG", exif=draw.camera_exif())
    np.testing.assert_array_equal(images.read(imagecodecs.jpegxl_encode_jpeg(jpeg)), images.read(jpeg))


def test_an_enormous_jpeg_xl_is_refused_from_its_header():
    size = 2 << 1 | 59999 << 3 | 1 << 21 | 1 << 24  # A height of 18 bits, a square, and defaults.
    with pytest.raises(SicError, match="is 60000×60000, more than the limit"):
        images.read(b"\xff\x0a" + size.to_bytes(8, "little"))


def test_an_animated_jpeg_xl_needs_a_frame():
    data = imagecodecs.jpegxl_encode(np.stack([COLOUR, 255 - COLOUR]), lossless=True)
    for frame, cause in ((None, "--frame"), (3, "no frame 3")):
        with pytest.raises(SicError, match=cause):
            reading.read(data, frame=frame)
    np.testing.assert_array_equal([reading.read(data, frame=n).pixels for n in (1, 2)], [COLOUR, 255 - COLOUR])


def jpeg_xl_with_bit(place):
    """Its header's bits 40 and 55 are the start of its alpha channel's kind, and the mark of premultiplied colours."""
    data = bytearray(imagecodecs.jpegxl_encode(np.full((8, 8, 4), (16448, 0, 0, 32896), "u2"), lossless=True))
    data[data.index(b"\xff\x0a") + place // 8] |= 1 << place % 8
    return bytes(data)


def test_a_jpeg_xl_gets_its_alpha_divided_out_and_other_channels_are_named():
    straight = imagecodecs.jpegxl_encode(np.full((8, 8, 4), (32768, 0, 0, 32896), "u2"), lossless=True)
    np.testing.assert_allclose(images.read(jpeg_xl_with_bit(55)), images.read(straight), atol=1)
    with pytest.raises(SicError, match=r"channels besides.*--frame 1"):
        images.read(jpeg_xl_with_bit(40))


@pytest.mark.parametrize(
    "first",
    [b"P4 9 2\nP1\n0", b"P5 2 1 30000\nP1\n0", b"P6\n# P5\n1 1 255\nP1 ", b"P2 2 1 255\n# P1 \n7 9\n"],
)
def test_a_stream_of_netpbm_pictures_needs_a_frame(first):
    data = first + saved(IMAGE, "PPM")
    with pytest.raises(SicError, match=r"2 frames.*--frame"):
        images.read(data)
    np.testing.assert_array_equal(reading.read(data, frame=1).pixels, images.read(first))
    np.testing.assert_array_equal(reading.read(data, frame=2).pixels, COLOUR)


def test_a_collection_of_avif_pictures_needs_a_frame():
    data = saved(Image.fromarray(quarters(alpha=True)), "AVIF", quality=100, subsampling="4:4:4", speed=10)
    assert images.read(data).shape == (64, 96, 4)
    data = data.replace(b"auxl", b"free")  # Its alpha is now a picture of its own.
    with pytest.raises(SicError, match=r"2 frames.*--frame"):
        images.read(data)
    np.testing.assert_allclose(reading.read(data, frame=1).pixels, COLOUR, atol=2)
    np.testing.assert_allclose(reading.read(data, frame=2).pixels, 128, atol=1)


def test_a_jpeg_with_a_map_is_one_picture_and_a_stereo_pair_is_two():
    for extra in (IMAGE.convert("L"), IMAGE.reduce(2)):
        assert images.read(saved(IMAGE, "MPO", save_all=True, append_images=[extra])).shape == COLOUR.shape
    pair = saved(IMAGE, "MPO", save_all=True, append_images=[IMAGE.rotate(180)])
    with pytest.raises(SicError, match="--frame"):
        images.read(pair)
    np.testing.assert_allclose(reading.read(pair, frame=2).pixels[-1, -1], 255, atol=2)


def test_of_an_opened_animation_the_frame_that_was_sought_is_read():
    film = Image.open(io.BytesIO(saved(IMAGE, "GIF", save_all=True, append_images=[IMAGE.rotate(180)])))
    for _ in ("unread", "loaded"):
        with pytest.raises(SicError, match="--frame"):
            images.read(film)
        film.load()
    film.seek(1)
    np.testing.assert_array_equal(images.read(film), COLOUR[::-1, ::-1])


def test_a_copy_that_was_turned_upright_is_not_turned_again():
    opened = Image.open(io.BytesIO(saved(IMAGE, "JPEG", exif=draw.camera_exif(size=IMAGE.size))))
    for copy in (opened.convert("RGB"), opened.rotate(-90, expand=True)):
        np.testing.assert_array_equal(images.read(copy), images.read(opened))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: imagecodecs.jpeg8_encode(quarters(12), bitspersample=12), "a 12-bit JPEG"),
        (lambda: imagecodecs.jpegls_encode(COLOUR), "a JPEG-LS"),
        (lambda: saved(IMAGE, "JPEG2000").replace(b"colr\1\0\0\0\0\0\x10", b"colr\1\0\0\0\0\0\x0e"), "number 14"),
        (lambda: LINEAR_JXL, "8 bits of linear light"),
        (lambda: b"\x8aMNG\r\n" + bytes(40), "MNG file"),
        (lambda: b"8BPS\0\1" + bytes(40), "a Photoshop file"),
        (lambda: b"\0\0\0\x18ftypmp42" + bytes(40), "a video"),
    ],
)
def test_what_cannot_be_read_is_named_and_not_called_damaged(make, name):
    with pytest.raises(SicError, match=name) as caught:
        images.read(make())
    assert "damaged" not in str(caught.value)


def test_rgb_does_not_show_what_lies_under_an_alpha_of_0():
    pixels = quarters(alpha=True)
    pixels[32:, :, 3] = 0
    other = np.concatenate([pixels[:32], pixels[32:, ::-1]])
    np.testing.assert_array_equal(images.read_rgb(pixels), images.read_rgb(other))
    np.testing.assert_array_equal(images.read_rgb(pixels)[:32], COLOUR[:32])


def test_a_folder_leaves_out_unreadable_pictures_with_one_warning(tmp_path):
    for name in ("a.dng", "b.CR2", "c.mov", "d.txt"):
        (tmp_path / name).write_bytes(b"content")
    found = [kinds.of_path(path).kind.name for path in sorted(tmp_path.iterdir())]
    assert found == ["UNREADABLE", "UNREADABLE", "VIDEO", "OTHER"]
    with pytest.raises(SicError, match=r"no pictures but 2 that cannot be read \(camera raw\)"):
        images.find(tmp_path)
    IMAGE.save(tmp_path / "a.jpg")
    with pytest.warns(SicWarning, match=r"skipped 2 .*a\.dng") as notes:
        assert (images.find(tmp_path), len(notes)) == ([tmp_path / "a.jpg"], 1)


@pytest.mark.parametrize("suffix", [".jpg", ".webp", ".avif"])
def test_a_lower_quality_gives_a_smaller_file(suffix, photo):
    sizes = [len(writing.encode(Picture(photo[100:164, 150:214]), suffix, quality)) for quality in (20, 70, None)]
    assert sizes[0] < sizes[1] < sizes[2]


def test_a_lossy_webp_keeps_its_alpha_exact(photo):
    pixels = np.dstack([photo[:64, :64], photo[100:164, 150:214, 0]])
    np.testing.assert_array_equal(images.read(writing.encode(Picture(pixels), ".webp", 30))[..., 3], pixels[..., 3])


@pytest.mark.parametrize(("suffix", "quality"), [(".jpg", 0), (".webp", 101), (".jpg", 7.5), (".png", 80)])
def test_a_useless_quality_is_refused(suffix, quality):
    with pytest.raises(SicError, match="quality"):
        writing.encode(Picture(COLOUR), suffix, quality)


def packed_tiff():
    """With 12 bits for a value, which the oldest imagecodecs reads but cannot write."""
    values = quarters(12, grey=True).reshape(64, 96, 1)
    rows = np.packbits((values >> np.arange(11, -1, -1) & 1).reshape(64, -1), axis=1)
    file = io.BytesIO(draw.tiff(rows, "minisblack"))
    with tifffile.TiffFile(file) as opened:
        for tag, value in (("ImageWidth", 96), ("BitsPerSample", 12)):
            opened.pages[0].tags[tag].overwrite(value)
    return file.getvalue()


MISREAD = {
    "deep JPEG 2000": lambda: imagecodecs.jpeg2k_encode(quarters(16), codecformat="jp2", reversible=True),
    "12-bit TIFF": packed_tiff,
    "cropped AVIF": lambda: avif_with(b"clap", struct.pack(">8i", 48, 1, 32, 1, -24, 1, -16, 1)),
}


@pytest.mark.parametrize("kind", MISREAD)
def test_an_image_that_pillow_has_misread_stands_for_its_file_until_it_is_changed(kind, tmp_path):
    (path := tmp_path / "picture").write_bytes(MISREAD[kind]())
    with Image.open(path) as image:
        image.load()
        for found in (reading.read(image), reading.read_with(image, {}, own_metadata=False)):
            np.testing.assert_array_equal(found.pixels, images.read(path))
        image.paste(Image.new(image.mode, (9, 9), 65535 if image.mode == "I;16" else "white"), (87, 55))
        assert reading.read_with(image, {}, own_metadata=False).pixels[63, 95].min() == 255


def test_a_page_that_pillow_has_sought_is_read_whatever_thumbnails_precede_it():
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        for value, kind in enumerate((0, 1, 0, 0)):
            writer.write(np.full((8, 8), value, np.uint8), subfiletype=kind, metadata=None)
    image = Image.open(io.BytesIO(file.getvalue()))
    for place in (1, 2, 3):
        image.seek(place)
        assert images.read(image).max() == images.read(image).max() == place
