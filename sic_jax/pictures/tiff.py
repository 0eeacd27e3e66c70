"""Reads TIFF with `tifffile`. Pillow keeps the plainest layouts, since it has their decoders in every install."""

import io
import logging
import math
from typing import IO, Any

import numpy as np
import tifffile
from PIL import Image
from PIL.ExifTags import Base
from PIL.TiffImagePlugin import IFDRational
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, SAMPLEFORMAT, TiffPage

from sic_jax.errors import SicError
from sic_jax.pictures import depth, frames, lab, opening
from sic_jax.pictures.picture import check_size

_MODES: dict[int, str] = {
    **dict.fromkeys((PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.PALETTE), "L"),
    **dict.fromkeys((PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR), "RGB"),
    **dict.fromkeys((PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB), "LAB"),
    PHOTOMETRIC.SEPARATED: "CMYK",
}
# What `tifffile` decodes without `imagecodecs`.
_BUILT_IN = (COMPRESSION.NONE, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE, COMPRESSION.PACKBITS)
_FAXES = (2, 3, 4)
_PLAIN_ALPHAS = (
    (PHOTOMETRIC.MINISBLACK, EXTRASAMPLE.UNASSALPHA),
    (PHOTOMETRIC.RGB, EXTRASAMPLE.UNASSALPHA),
    (PHOTOMETRIC.RGB, EXTRASAMPLE.ASSOCALPHA),
)
_BIG_AND_BIG_ENDIAN = b"MM\0+"  # Pillow takes its tags for those of a small file.
_INK_SET, _MOST_SAMPLES = 332, 8

# It logs each sloppy tag. What matters is refused here, in one line.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def holds_sensor_data(file: IO[bytes]) -> bool:
    """Most raw files are TIFFs whose first picture is a preview."""
    with tifffile.TiffFile(file) as parsed:
        first = parsed.pages.first
        sensor = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
        return Base.DNGVersion in first.tags or any(page.photometric in sensor for page in _with_children(first))


def read(data: bytes, name: str, frame: int | None) -> tuple[Image.Image, depth.Samples | None]:
    """An image that has a page's tags, and the page's samples unless that image has them too."""
    with tifffile.TiffFile(io.BytesIO(data)) as parsed:
        chain = [page.aspage() for page in parsed.pages]
        if not chain:
            raise ValueError("it is cut short, and lacks its tags")
        pages = _pages(chain)
        if (count := _stacked(parsed)) > 1 and frames.index(count, frame, name):
            raise opening.unreadable(name, "a stack without tags for that frame")
        page = pages[frames.index(len(pages), frame, name)]
        check_size(page.imagewidth, page.imagelength, name)
        if any(start + size > len(data) for start, size in zip(page.dataoffsets, page.databytecounts, strict=False)):
            raise ValueError("it is cut short, and lacks pixels")
        if page in chain and _is_plain(page) and _is_plain(chain[0]) and not data.startswith(_BIG_AND_BIG_ENDIAN):
            (picture := opening.open_picture(data, name)).seek(chain.index(page))
            return picture, None
        return _tags(page, data), _samples(page, data, name, chosen=frame is not None)


def frame_of(data: bytes, index: int) -> int | None:
    """From Pillow's number, which also counts thumbnails and masks. Those are no frame."""
    with tifffile.TiffFile(io.BytesIO(data)) as parsed:
        chain = [page.aspage() for page in parsed.pages]
        pages = _pages(chain)
        return pages.index(chain[index]) + 1 if chain[index] in pages else None


def _pages(chain: list[TiffPage]) -> list[TiffPage]:
    """Thumbnails, masks and the smaller sizes of a pyramid are no pages."""
    return [page for top in chain for page in _with_children(top) if not page.is_reduced and not page.is_mask] or chain


def _with_children(page: TiffPage) -> list[TiffPage]:
    return [page, *(child.aspage() for child in page.pages or ())]


def _stacked(parsed: tifffile.TiffFile) -> int:
    """How many pictures follow a file's only page of tags, as in ImageJ's stacks of over 4 GB."""
    if len(parsed.pages) == 1 and (parsed.is_imagej or parsed.is_shaped) and parsed.series[0].is_truncated:
        return parsed.series[0].size // parsed.pages.first.size
    return 1


def _is_plain(page: TiffPage) -> bool:
    if page.compression in (*_FAXES, COMPRESSION.OJPEG):
        return True
    mode, jpeg = _MODES.get(page.photometric, "LAB"), page.compression == COMPRESSION.JPEG
    return (
        mode != "LAB"
        and not _has_shallow_palette(page)
        and page.samplesperpixel == depth.CHANNELS[mode] + ((page.photometric, *page.extrasamples) in _PLAIN_ALPHAS)
        and page.bitspersample in ((1, 2, 4, 8) if page.samplesperpixel == 1 else (8,))
        and (page.sampleformat, page.imagedepth, page.fillorder) == (SAMPLEFORMAT.UINT, 1, 1)
        and page.tags.valueof(_INK_SET, 1) == 1
        and (page.planarconfig == PLANARCONFIG.CONTIG or (jpeg and page.photometric == PHOTOMETRIC.RGB))
        and (page.photometric != PHOTOMETRIC.YCBCR or page.compression != COMPRESSION.NONE)
        and (jpeg or page.compression in (*_BUILT_IN, COMPRESSION.LZW))
    )


def _has_shallow_palette(page: TiffPage) -> bool:
    """Some programs write 8-bit colours where 16 belong, and libtiff takes them so."""
    return page.photometric == PHOTOMETRIC.PALETTE and 0 < np.max(np.asarray(page.colormap)) < 256


def _tags(page: TiffPage, data: bytes) -> Image.Image:
    """As Pillow would give them."""
    picture: Any = Image.new("1", (1, 1))
    tags = picture.getexif()
    if data.startswith(_BIG_AND_BIG_ENDIAN):
        for tag in page.tags.values():
            tags[tag.code] = _fractions(tag.value) if tag.dtype == tifffile.DATATYPE.RATIONAL else tag.value
    else:
        tags.endian, tags.bigtiff = page.parent.byteorder, page.parent.is_bigtiff
        tags.load_from_fp(io.BytesIO(data), page.offset)
    picture.format, picture.tag_v2 = "TIFF", tags
    for key, code in (("icc_profile", Base.InterColorProfile), ("xmp", Base.XMLPacket)):
        if code in tags:
            picture.info[key] = page.tags.valueof(code)
    return picture


def _fractions(numbers: tuple[int, ...]) -> Any:
    found = tuple(map(IFDRational, numbers[::2], numbers[1::2]))
    return found[0] if len(found) == 1 else found


def _samples(page: TiffPage, data: bytes, name: str, chosen: bool) -> depth.Samples:
    if variant := _unreadable(page):
        raise opening.unreadable(name, f"a TIFF {variant}")
    mode, bits = _MODES[page.photometric], page.bitspersample
    values = _decoded(page, data, name)
    count, extras = depth.CHANNELS[mode], page.extrasamples or (EXTRASAMPLE.UNASSALPHA,)
    further = range(count, values.shape[2])
    alpha = [index for index, kind in zip(further, extras, strict=False) if kind != EXTRASAMPLE.UNSPECIFIED][:1]
    if not chosen and any(values[..., index].min() < values[..., index].max() for index in {*further} - {*alpha}):
        raise SicError(f"{name} has channels besides its colours and alpha: --frame 1 takes the picture without them")
    if len(further) > len(alpha):
        values = values[..., [*range(count), *alpha]]
    if page.photometric == PHOTOMETRIC.PALETTE:
        table = np.asarray(page.colormap)
        colours = (
            (table if _has_shallow_palette(page) else table >> 8).astype(np.uint8).T[values[..., 0].astype(np.intp)]
        )
        opacity = values[..., 1:].astype(np.uint32) * 255 // (2**bits - 1)
        return depth.Samples(np.dstack([colours, opacity.astype(np.uint8)]), "RGB", 8)
    if mode == "LAB":
        values = lab.widened(values) if bits == 8 else values.astype(np.uint16)
        values[..., 1:3] ^= 0x8000 * (page.photometric == PHOTOMETRIC.CIELAB)  # Its a and b are signed.
    elif values.dtype.kind == "i":
        bits = min(bits, 16)  # Pillow writes 16-bit grey as signed 32-bit integers.
    inverted = page.photometric == PHOTOMETRIC.MINISWHITE
    return depth.Samples(values, mode, bits, inverted, EXTRASAMPLE.ASSOCALPHA in extras)


def _unreadable(page: TiffPage) -> str | None:
    mode = _MODES.get(page.photometric)
    if mode is None or page.samplesperpixel < depth.CHANNELS[mode]:
        return f"of {page.samplesperpixel} channels in the colour model {_named(page.photometric)}"
    if page.tags.valueof(_INK_SET, 1) != 1:
        return "of other inks than CMYK"
    if page.imagedepth > 1 or page.samplesperpixel > _MOST_SAMPLES:
        return f"of {page.imagedepth * page.samplesperpixel} slices or channels"
    if page.dtype is None or page.dtype.kind not in "buif" or not isinstance(page.bitspersample, int):
        return f"of {page.bitspersample}-bit samples of the kind {_named(page.sampleformat)}"
    if 16 < page.bitspersample < 32 and page.parent.byteorder == ">":  # `tifffile` misplaces their bytes.
        return f"of big-endian {page.bitspersample}-bit samples"
    if mode == "LAB" and (page.dtype.kind == "f" or page.bitspersample not in (8, 16)):
        return f"in Lab of {page.bitspersample} bits"
    if page.photometric == PHOTOMETRIC.YCBCR and not (page.bitspersample == 8 and page.index == 0):
        return "in YCbCr that is deep, or not its file's first picture"
    return None


def _decoded(page: TiffPage, data: bytes, name: str) -> np.ndarray:
    """[H, W, C]."""
    if page.compression not in _BUILT_IN or page.bitspersample not in (1, 8, 16, 32, 64) or page.predictor > 2:
        packing = "" if page.compression == COMPRESSION.NONE else f" with the compression {_named(page.compression)}"
        opening.imagecodecs(name, f"a TIFF of {page.bitspersample} bits{packing}")
    if page.compression != COMPRESSION.NONE and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise opening.unreadable(name, f"a TIFF with the compression {_named(page.compression)}")
    if page.photometric == PHOTOMETRIC.YCBCR:  # Only libtiff converts it, and then also mirrors it.
        if page.tags.valueof(Base.Orientation, 1) != 1:
            raise opening.unreadable(name, "a turned TIFF in uncompressed YCbCr")
        return opening.imagecodecs(name, "a TIFF in YCbCr").tiff_decode(data, asrgb=True)[..., :3]
    if len(page.dataoffsets) < math.prod(page.chunked) or not any(page.databytecounts):
        raise ValueError("some of its strips or tiles are missing")
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    return np.moveaxis(planes, 0, 2).reshape(page.imagelength, page.imagewidth, -1)


def _named(code: Any) -> str:
    return getattr(code, "name", str(code))
