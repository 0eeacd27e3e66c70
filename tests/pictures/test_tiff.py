import io
import struct
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

from sic_jax import SicError
from sic_jax.pictures import images, kinds, reading
from tests import picture_files as draw
from tests.picture_files import quarters, tiff

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*was reduced")

COLOUR, GREY = quarters(), quarters(grey=True)[..., 0]
ALPHA = {"extrasamples": ["unassalpha"]}
LAYOUTS = {
    "plain": {},
    "planes": {"planarconfig": "separate"},
    "LZW": {"compression": "lzw", "predictor": True, "byteorder": ">"},
    "tiles": {"tile": (48, 64), "compression": "zstd"},
    "big": {"bigtiff": True, "byteorder": ">"},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("bits", [8, 16, 32, "float"])
def test_every_colour_model_is_right_at_each_depth_and_layout(bits, layout):
    white, options = 1 if bits == "float" else 2**bits - 1, LAYOUTS[layout] | ALPHA

    def drawn(**kind):
        return np.float32(quarters(alpha=True, **kind) / 255) if bits == "float" else quarters(bits, alpha=True, **kind)

    colour, grey = drawn(), drawn(grey=True)
    inks = np.dstack([white - colour[..., :3], 0 * colour[..., 0], colour[..., 3]])
    for values, model in ((colour, "rgb"), (inks, "separated")):
        np.testing.assert_array_equal(images.read(tiff(values, model, **options)), quarters(alpha=True))
        np.testing.assert_array_equal(images.read(tiff(values[..., :-1], model, **LAYOUTS[layout])), COLOUR)
    for values, model in ((grey, "minisblack"), (np.dstack([white - grey[..., 0], grey[..., 1]]), "miniswhite")):
        np.testing.assert_array_equal(images.read(tiff(values, model, **options)), quarters(grey=True, alpha=True))
        if layout != "planes":
            np.testing.assert_array_equal(images.read(tiff(values[..., 0], model, **LAYOUTS[layout])), GREY)


def with_tags(data, **values):
    with tifffile.TiffFile(file := io.BytesIO(data)) as parsed:
        for name, value in values.items():
            parsed.pages.first.tags[name].overwrite(value)
    return file.getvalue()


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_packed_grey_is_scaled_by_its_depth(bits):
    digits = np.unpackbits(quarters(bits, grey=True).astype(">u2").view(np.uint8), axis=-1)[..., -bits:]
    packed = tiff(np.packbits(digits.reshape(64, -1), axis=-1), "minisblack")
    np.testing.assert_array_equal(images.read(with_tags(packed, ImageWidth=96, BitsPerSample=bits)), GREY)


@pytest.mark.parametrize("bits", [8, 16])
def test_premultiplied_alpha_is_divided_out(bits):
    values = quarters(bits, alpha=True)
    values[..., :3] = np.rint(values[..., :3] * (128 / 255))
    np.testing.assert_allclose(images.read(tiff(values, "rgb", extrasamples=[1])), quarters(alpha=True), atol=1)


# sRGB's red, green and blue, and its grey of 119, under D50.
LAB = np.array([[(54.29, 80.81, 69.89), (87.82, -79.27, 80.99), (29.57, 68.30, -112.03), (50.03, 0, 0)]])
FROM_LAB = [[(255, 0, 0), (0, 255, 0), (0, 0, 255), (119,) * 3]]


def test_lab_is_converted_at_its_own_depth():
    signed = np.rint(LAB * (655.35, 256, 256)).astype(int)
    for values, model in ((signed, "cielab"), (np.add(signed, (0, 32768, 32768)), "icclab")):
        picture = reading.read(tiff(values.astype(np.uint16), model))
        assert picture.space.name == "sRGB"
        np.testing.assert_allclose(picture.pixels, FROM_LAB, atol=1)
    shallow = tiff(np.array([[(115, 62, 43)]], np.uint8), "cielab")
    for source in (shallow, Image.open(io.BytesIO(shallow)).copy()):
        np.testing.assert_allclose(images.read(source), [[(200, 40, 40)]], atol=1)


def test_lab_beyond_srgb_gets_a_wider_space():
    assert reading.read(tiff(np.array([[(145, 90, 85)]], np.uint8), "cielab")).space.name != "sRGB"


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "jpeg"])
def test_ycbcr_becomes_rgb(compression):
    data = draw.saved(Image.fromarray(COLOUR).convert("YCbCr"), "TIFF", compression=compression)
    np.testing.assert_allclose(images.read(data), COLOUR, atol=3)


@pytest.mark.parametrize("options", [{}, {"bigtiff": True}, LAYOUTS["big"]], ids=str)
def test_a_deep_tiff_has_its_profile_orientation_and_metadata(options):
    tags = [(274, "H", 1, 6), (33432, "s", 0, "Somebody"), (700, "B", 7, b"<mine/>")]
    options = options | {"iccprofile": draw.profile(draw.P3), "resolution": (300, 150), "extratags": tags}
    picture = reading.read(tiff(quarters(16), "rgb", **options))
    np.testing.assert_array_equal(picture.pixels, np.rot90(COLOUR, -1))
    assert (picture.space.name, picture.metadata.dpi, picture.metadata.xmp) == ("Display P3", (150, 300), b"<mine/>")
    assert b"Somebody" in picture.metadata.exif


def pages(*contents):
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        for values, options in contents:
            writer.write(values, metadata=None, **options)
    return file.getvalue()


def test_a_thumbnail_is_no_page_wherever_it_stands():
    small, whole = (COLOUR[::8, ::8], {"subfiletype": 1}), (COLOUR, {})
    for data in (pages(whole, small), pages(small, whole), pages((small[0], small[1] | {"subifds": 1}), whole)):
        np.testing.assert_array_equal(images.read(data), COLOUR)


def test_each_of_unlike_pages_can_be_chosen():
    data = pages((quarters(16), {}), (GREY, {}))
    for frame, expected in ((1, COLOUR), (2, GREY)):
        np.testing.assert_array_equal(reading.read(data, frame=frame).pixels, expected)
    for frame in (0, 3):
        with pytest.raises(SicError, match=f"no frame {frame}: it has 2"):
            reading.read(data, frame=frame)


def test_a_further_channel_is_left_out_only_if_it_is_empty_or_on_request():
    np.testing.assert_array_equal(images.read(tiff(quarters(alpha=True), "rgb", extrasamples=[0])), COLOUR)
    data = tiff(np.dstack([COLOUR, GREY]), "rgb", extrasamples=[0])
    with pytest.raises(SicError, match="--frame 1"):
        images.read(data)
    np.testing.assert_array_equal(reading.read(data, frame=1).pixels, COLOUR)


def test_a_raw_file_is_refused_by_its_content_or_its_suffix(tmp_path):
    mosaic = pages((COLOUR, {"subifds": 1}), (GREY, {"photometric": "cfa"}))
    dng = tiff(COLOUR, "rgb", extratags=[(50706, "B", 4, b"\1\4\0\0")])
    raws = {"a.tif": mosaic, "b.dat": dng, "c.NEF": tiff(COLOUR, "rgb"), "d.cr3": b"\0\0\0\x18ftypcrx \0\0\0\1"}
    for name, data in raws.items():
        (path := tmp_path / name).write_bytes(data)
        assert kinds.of_path(path) is kinds.RAW
        with pytest.raises(SicError, match="is a camera raw file"):
            images.read(path)
    with pytest.raises(SicError, match="is a camera raw file"):
        images.read(Image.open(io.BytesIO(dng)))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: with_tags(tiff(COLOUR, "rgb"), Compression=34661), "compression JBIG"),
        (lambda: with_tags(tiff(COLOUR, "rgb"), PhotometricInterpretation=32845), "LOGLUV"),
        (lambda: tiff(GREY.astype(np.complex64), "minisblack"), "COMPLEX"),
        (lambda: tiff(quarters(alpha=True), "separated", extratags=[(332, "H", 1, 2)]), "other inks"),
    ],
)
def test_a_variant_that_cannot_be_read_is_named(make, name):
    with pytest.raises(SicError, match=f"{name}.*cannot be read"):
        images.read(make())


def test_a_cut_or_enormous_deep_tiff_is_refused():
    with pytest.raises(SicError, match="damaged: it is cut short"):
        images.read(tiff(quarters(16), "rgb")[:-9])
    with pytest.raises(SicError, match="more than the limit"):
        images.read(with_tags(tiff(quarters(16), "rgb"), ImageWidth=60000, ImageLength=60000, RowsPerStrip=60000))
    with pytest.raises(SicError, match="damaged: some of its strips"):
        images.read(with_tags(tiff(quarters(16), "rgb", compression="zlib", rowsperstrip=8), ImageLength=128))
    with pytest.raises(SicError, match="damaged"):
        images.read(b"II*\0" + struct.pack("<I", 5000))


def test_the_small_install_reads_plain_tiffs_and_names_what_the_others_need(monkeypatch):
    plain, deep = (tiff(quarters(bits), "rgb", compression="lzw") for bits in (8, 16))
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    np.testing.assert_array_equal(images.read(plain), COLOUR)
    with pytest.raises(SicError, match="pip install imagecodecs"):
        images.read(deep)


@pytest.mark.parametrize("imagej", [False, True])
def test_a_stack_with_one_page_of_tags_needs_a_frame(imagej):
    grey = quarters(grey=True)[..., 0]
    tifffile.imwrite(file := io.BytesIO(), np.stack([grey, 255 - grey]), imagej=imagej, truncate=True)
    for frame, cause in ((None, "2 frames.*--frame"), (2, "a stack without tags")):
        with pytest.raises(SicError, match=cause):
            reading.read(file.getvalue(), frame=frame)
    np.testing.assert_array_equal(reading.read(file.getvalue(), frame=1).pixels, grey)


def test_a_palette_of_8_bit_colours_is_not_black():
    grey, table = quarters(grey=True), np.tile(np.arange(256, dtype=np.uint16), (3, 1)) // [[1], [2], [4]]
    found = images.read(draw.tiff(grey, "palette", colormap=table.astype(np.uint16)))
    np.testing.assert_array_equal(found, grey // [1, 2, 4])
