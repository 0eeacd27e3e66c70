"""Tells pictures that can be read from those that cannot, from videos and from other files."""

import contextlib
import enum
import io
import re
from pathlib import Path
from typing import IO, NamedTuple


class Kind(enum.Enum):
    PICTURE = "picture"  # Of a format that is read. The file may still be damaged, or need an extra.
    UNREADABLE = "unreadable picture"
    VIDEO = "video"
    OTHER = "other file"


class Format(NamedTuple):
    name: str
    kind: Kind
    suffixes: str = ""
    signature: bytes = b""  # A pattern for the first bytes.


RAW = Format(
    "camera raw",
    Kind.UNREADABLE,
    "3fr arw cr2 cr3 crw dcr dng erf fff gpr iiq k25 kdc mef mos mrw nef nrw orf pef raf raw rw2 rwl sr2 srf srw x3f",
    rb"II\*\0....CR\x02|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|....ftypcrx |II....HEAPCCDR|\0MRM|FOVb|II\*\0....IIII",
)
TIFF = Format("TIFF", Kind.PICTURE, "tif tiff", rb"II[*+]\0|MM\0[*+]")
JPEG = Format("JPEG", Kind.PICTURE, "jpg jpeg jpe jfif mpo", rb"\xff\xd8\xff")
JPEG_XL = Format("JPEG XL", Kind.PICTURE, "jxl", rb"\xff\x0a|\0\0\0\x0cJXL ")
HEIC = Format("HEIC", Kind.PICTURE, "heic heics heif hif", rb"....ftyp(?:he[iv][cxms]|m[is]f1)")
AVIF = Format("AVIF", Kind.PICTURE, "avif avifs", rb"....ftyp(?:m[is]f1.{4,24})?avi[fs]")
PPM = Format("PPM", Kind.PICTURE, "pbm pgm ppm pnm", rb"P[1-6]\s+[#\d]")
UNKNOWN = Format("other", Kind.OTHER)
# The first signature that matches counts. AVIF shares HEIC's general brands, and lists its own soon after.
FORMATS = (
    RAW,
    Format("PNG", Kind.PICTURE, "png apng", rb"\x89PNG"),
    JPEG,
    Format("WebP", Kind.PICTURE, "webp", rb"RIFF....WEBP"),
    AVIF,
    HEIC,
    TIFF,
    Format("BMP", Kind.PICTURE, "bmp", rb"BM....\0\0\0\0"),
    Format("GIF", Kind.PICTURE, "gif", rb"GIF8[79]a"),
    PPM,
    Format("JPEG 2000", Kind.PICTURE, "jp2 j2k j2c jpf jph jpx", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"),
    JPEG_XL,
    Format("Photoshop", Kind.UNREADABLE, "psd psb", rb"8BPS\0"),
    Format("GIMP", Kind.UNREADABLE, "xcf", rb"gimp xcf "),
    Format("OpenEXR", Kind.UNREADABLE, "exr", rb"v/1\x01"),
    Format("Radiance HDR", Kind.UNREADABLE, "hdr", rb"#\?(?:RADIANCE|RGBE)"),
    Format("JPEG XR", Kind.UNREADABLE, "jxr wdp hdp", rb"II\xbc\x01"),
    Format("PAM or PFM", Kind.UNREADABLE, "pam pfm", rb"P7\nWIDTH|P[Ff]\n\d"),
    Format("QOI", Kind.UNREADABLE, "qoi", rb"qoif"),
    Format("DICOM", Kind.UNREADABLE, "dcm"),
    Format("FITS", Kind.UNREADABLE, "fits", rb"SIMPLE  ="),
    Format("DDS", Kind.UNREADABLE, "dds", rb"DDS \x7c"),
    Format("JNG or MNG", Kind.UNREADABLE, "mng jng", rb"\x8aMNG|\x8bJNG"),
    Format("BPG", Kind.UNREADABLE, "bpg", rb"BPG\xfb"),
    Format("FLIF", Kind.UNREADABLE, "flif"),
    Format("DPX or Cineon", Kind.UNREADABLE, "dpx cin"),
    Format("ImageMagick", Kind.UNREADABLE, "miff", rb"id=ImageMagick"),
    Format("layered painting", Kind.UNREADABLE, "afphoto kra ora pdn procreate pspimage"),
    Format("workstation bitmap", Kind.UNREADABLE, "pct pict ras sgi xbm xpm xwd"),
    Format("Targa", Kind.UNREADABLE, "tga"),
    Format("PCX", Kind.UNREADABLE, "pcx"),
    Format("icon", Kind.UNREADABLE, "ico icns cur"),
    Format("vector", Kind.UNREADABLE, "svg svgz eps wmf emf"),
    Format(
        "video",
        Kind.VIDEO,
        "3g2 3gp avi flv lrv m2ts m4v mkv mov mp4 mpeg mpg mts mxf ogv vob webm wmv y4m",
        rb"....ftyp(?:iso.|mp4.|qt  |M4V |3g|avc1|XAVC|MSNV)|RIFF....AVI |\x1a\x45\xdf\xa3",
    ),
)
_START = 64
_BY_SUFFIX = {f".{suffix}": each for each in FORMATS for suffix in each.suffixes.split()}


def of_path(path: Path) -> Format:
    """By a file's content, or else by its suffix. It reads little, and never fails."""
    found = UNKNOWN
    with contextlib.suppress(OSError):
        if path.is_file():  # Reading a pipe could wait.
            with path.open("rb") as file:
                found = _of_file(file, path.suffix)
    return of_suffix(path.suffix) if found is UNKNOWN else found


def of_data(data: bytes, suffix: str = "") -> Format:
    """By content. The suffix counts only for the unreadable formats that their first bytes do not tell."""
    return _of_file(io.BytesIO(data), suffix)


def of_suffix(suffix: str) -> Format:
    return _BY_SUFFIX.get(suffix.lower(), UNKNOWN)


def _of_file(file: IO[bytes], suffix: str) -> Format:
    start, named = file.read(_START), of_suffix(suffix)
    found = next((each for each in FORMATS if each.signature and re.match(each.signature, start, re.DOTALL)), UNKNOWN)
    if found is TIFF:
        return RAW if named is RAW or _holds_sensor_data(file) else TIFF
    return named if found is UNKNOWN and named.kind is not Kind.PICTURE else found


def _holds_sensor_data(file: IO[bytes]) -> bool:
    from sic_jax.pictures import tiff  # Other formats are told sooner without it.

    try:
        file.seek(0)
        return tiff.holds_sensor_data(file)
    except Exception:  # Reading the file reports its damage.
        return False
