import io

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image

from sic_jax import SicError, SicWarning
from sic_jax.pictures import images
from tests.picture_files import linear_to_srgb, quarters, tiff

pytestmark = pytest.mark.filterwarnings("error")


def heic(values, bits):
    shifted = values << (16 - bits)
    pillow_heif.from_bytes("RGB;16", (96, 64), shifted.tobytes()).save(file := io.BytesIO(), quality=-1, chroma=444)
    return file.getvalue()


WRITERS = {
    "PNG": lambda values, bits=16: imagecodecs.png_encode(values),
    "TIFF": lambda values, bits=16: tiff(values, "rgb" if values.shape[2] > 2 else "minisblack"),
    "PPM": lambda values, bits=16: (
        b"P%d %d %d %d " % (5 + (values.shape[2] > 1), *values.shape[1::-1], 2**bits - 1)
        + values.astype(">u2").tobytes()
    ),
    "JPEG 2000": lambda values, bits=16: imagecodecs.jpeg2k_encode(values, bitspersample=bits, reversible=True),
    "JPEG XL": lambda values, bits=16: imagecodecs.jpegxl_encode(values, bitspersample=bits, lossless=True, effort=1),
}


@pytest.mark.parametrize(
    ("kind", "bits"), [(kind, bits) for kind in WRITERS for bits in (10, 12, 16) if bits == 16 or "J" in kind]
)
def test_deep_samples_are_rounded_and_their_depth_is_named(kind, bits):
    for grey, alpha in ((0, 0), (1, 0), (0, 1), (1, 1))[: 2 if kind in ("PPM", "TIFF") else 4]:
        with pytest.warns(SicWarning, match=f"from {bits} to 8 bits"):
            found = images.read(WRITERS[kind](quarters(bits, grey, alpha), bits))
        expected, linear = quarters(8, grey, alpha).astype(float), kind == "JPEG XL"  # Its writer marks them so.
        if linear:
            expected[..., : 3 - 2 * grey] = linear_to_srgb(expected[..., : 3 - 2 * grey] / 255)
        np.testing.assert_allclose(np.atleast_3d(found), expected, atol=int(linear))


@pytest.mark.parametrize("kind", ["JPEG 2000", "JPEG XL"])
def test_white_of_4_bits_is_white(kind):
    np.testing.assert_array_equal(images.read(WRITERS[kind](quarters(4, True), 4)), quarters(8, True)[..., 0])


def avif(values, bits):
    return imagecodecs.avif_encode(values, bitspersample=bits, speed=10)


@pytest.mark.parametrize(("write", "bits"), [(heic, 10), (avif, 10), (avif, 12)])
def test_deep_avif_and_heic_say_so(write, bits):
    with pytest.warns(SicWarning, match=f"from {bits} to 8 bits"):
        np.testing.assert_allclose(images.read(write(quarters(bits), bits)), quarters(), atol=2)


def ramp(low, high, channels):
    return np.linspace(low, high, 64 * 96 * channels).round().astype(np.uint16).reshape(64, 96, channels)


@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [
        *((kind, *span) for kind in WRITERS for span in ((0, 1), (7, 127), (29000, 31000))),
        *(("PNG", 0, 1023), ("TIFF", 0, 4095)),
    ],
)
def test_values_that_would_collapse_are_refused_with_their_range(low, high, kind):
    for channels in (1, 3):
        with pytest.raises(SicError, match=f"only the values {low} to {high} of 65535"):
            images.read(WRITERS[kind](ramp(low, high, channels)))


@pytest.mark.parametrize(("write", "bits", "channels"), [(heic, 10, 3), (avif, 10, 3), (avif, 12, 3), (avif, 12, 1)])
def test_a_deep_avif_or_heic_is_refused_if_it_would_collapse_and_not_if_it_is_flat(write, bits, channels):
    with pytest.raises(SicError, match=f"only the values [678] to (59|6[01]) of {2**bits - 1}"):
        images.read(write(ramp(7, 60, 1).repeat(channels, axis=2), bits))
    with pytest.warns(SicWarning, match=f"from {bits} to 8 bits"):
        images.read(write(np.full((64, 96, channels), [500, 501, 502][:channels], np.uint16), bits))


def test_neither_a_hot_pixel_nor_an_alpha_hides_a_collapse():
    values = np.dstack([ramp(0, 1023, 1), ramp(0, 65535, 1)])
    values[0, 0] = 65535
    for source in (WRITERS["PNG"](values), Image.fromarray(values[..., 0])):
        with pytest.raises(SicError, match="only the values"):
            images.read(source)


def test_a_dark_photo_and_a_flat_picture_are_only_reduced(photo):
    for values in (photo.astype(np.uint16) * 40, np.full((8, 8, 3), 300, np.uint16)):
        with pytest.warns(SicWarning, match="16 to 8"):
            np.testing.assert_array_equal(images.read(WRITERS["PNG"](values)), np.rint(values / 257))


@pytest.mark.parametrize(
    ("values", "named"),
    [(np.float32([0, 255]), "0 to 255"), (np.float32([0, np.nan]), "nan"), (np.int16([-1000, 3000]), "-1000 to 3000")],
)
def test_values_past_black_or_white_are_refused(values, named):
    with pytest.raises(SicError, match=f"values from {named}"):
        images.read(tiff(values[None], "minisblack"))
