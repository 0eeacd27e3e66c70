"""Reads JPEG XL. Pillow's plugin knows its colours and metadata, and `imagecodecs` its frames and deep samples."""

import io
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from sic_jax.errors import SicError
from sic_jax.pictures import depth, frames, opening, raw_tags
from sic_jax.pictures.picture import check_size

# The widths that the header gives by a code, as a share of the height.
_RATIOS = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}
# In the name of the profile that libjxl gives to a lossy picture which had an unusual one.
_LINEAR = b"_Rel_Lin"
_ALPHA, _BLACK = 0, 4


class _Header(NamedTuple):
    width: int
    height: int
    orientation: int = 1
    animated: bool = False
    bits: int = 8
    premultiplied: bool = False
    extras: tuple[int, ...] = ()  # The kinds of its channels besides the colours.


def read(data: bytes, name: str, frame: int | None) -> tuple[Image.Image, depth.Samples | None]:
    """An image that has the file's tags, and the samples unless that image has them too."""
    try:
        import pillow_jxl  # noqa: F401
    except ImportError as error:
        raise SicError(f"{name} is JPEG XL, which needs the `jxl` extra: pip install pillow-jxl-plugin") from error
    header = _header(raw_tags.jpeg_xl_start(data))
    check_size(header.width, header.height, name)
    if _BLACK in header.extras:
        raise opening.unreadable(name, "a JPEG XL in CMYK")
    if header.animated and frame is None:
        raise SicError(f"{name} is an animation, and one picture is needed: choose it with --frame")
    if header.extras not in ((), (_ALPHA,)) and frame is None:
        raise SicError(f"{name} has channels besides its colours and alpha: --frame 1 takes the picture without them")
    place = frames.index((frame or 1) if header.animated else 1, frame, name)
    picture: Any = Image.open(io.BytesIO(data), formats=["JXL"])  # This decodes it.
    if not picture.jpeg:  # A recompressed JPEG is turned by its EXIF. Anything else is upright by now.
        picture.info["original_orientation"] = header.orientation
        if xmp := raw_tags.box(data, b"xml "):
            picture.info["xmp"] = xmp
    if header.bits <= 8 and _LINEAR in picture.info.get("icc_profile", b"").replace(b"\0", b""):
        raise opening.unreadable(name, "a JPEG XL that decodes to only 8 bits of linear light")
    if header.bits <= 8 and not header.animated:
        if not header.premultiplied:
            return picture, None
        values = np.asarray(picture)
        return picture, depth.Samples(values, "L" if values.shape[2] < 3 else "RGB", 8, premultiplied=True)
    # Asked for a frame past the last, it would start over. So later frames come from all of them.
    values = opening.imagecodecs(name, "a deep or animated JPEG XL").jpegxl_decode(data, index=None if place else 0)
    if place:
        values = values.reshape(-1, picture.height, picture.width, len(picture.getbands()))
        values = values[frames.index(len(values), frame, name)]
    values = values.reshape(picture.height, picture.width, -1)
    if values.shape[2] > 4:
        raise opening.unreadable(name, f"a JPEG XL of {values.shape[2]} channels")
    mode = "L" if values.shape[2] < 3 else "RGB"
    return picture, depth.Samples(values, mode, header.bits, premultiplied=header.premultiplied)


class _Bits:
    """The fields of a codestream, from its lowest bit on."""

    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data, "little")

    def take(self, count: int) -> int:
        self._rest, value = divmod(self._rest, 2**count)
        return value

    def choose(self, *choices: tuple[int, int]) -> int:
        """Two bits choose a base, and a count of further bits to add to it."""
        base, count = choices[self.take(2)]
        return base + self.take(count)

    def size(self) -> tuple[int, int]:
        small = self.take(1)

        def side() -> int:
            return 8 * (1 + self.take(5)) if small else self.choose((1, 9), (1, 13), (1, 18), (1, 30))

        height, ratio = side(), _RATIOS.get(self.take(3))
        return height * ratio[0] // ratio[1] if ratio else side(), height

    def depth(self) -> int:
        floating = self.take(1)
        usual = ((32, 0), (16, 0), (24, 0)) if floating else ((8, 0), (10, 0), (12, 0))
        found = self.choose(*usual, (1, 6))
        self.take(4 * floating)
        return found

    def extra_channel(self) -> tuple[int, bool]:
        """Its kind, and whether it is an alpha that the colours are multiplied by."""
        if self.take(1):
            return _ALPHA, False
        kind = self.choose((0, 0), (1, 0), (2, 4), (18, 6))
        self.depth()
        self.choose((0, 0), (3, 0), (4, 0), (1, 3))
        self.take(8 * self.choose((0, 0), (0, 4), (16, 5), (48, 10)))  # Its name.
        return kind, kind == _ALPHA and bool(self.take(1))

    def skip_preview(self) -> None:
        choices = ((16, 0), (32, 0), (1, 5), (33, 9)) if self.take(1) else ((1, 6), (65, 8), (321, 10), (1345, 12))
        self.choose(*choices)
        if not self.take(3):
            self.choose(*choices)

    def skip_animation(self) -> None:
        self.choose((100, 0), (1000, 0), (1, 10), (1, 30))
        self.choose((1, 0), (1001, 0), (1, 8), (1, 10))
        self.choose((0, 0), (0, 3), (0, 16), (0, 32))
        self.take(1)


def _header(start: bytes) -> _Header:
    """Neither library tells these facts before it has decoded every pixel, and the plugin never does."""
    bits = _Bits(start[2:])
    header = _Header(*bits.size())
    if bits.take(1):  # Everything else has its default.
        return header
    if bits.take(1):
        header = header._replace(orientation=1 + bits.take(3))
        if bits.take(1):
            bits.size()
        if bits.take(1):
            bits.skip_preview()
        if bits.take(1):
            header = header._replace(animated=True)
            bits.skip_animation()
    header = header._replace(bits=bits.depth())
    bits.take(1)
    for _ in range(bits.choose((0, 0), (1, 0), (2, 4), (1, 12))):
        kind, premultiplied = bits.extra_channel()
        is_first_alpha = kind == _ALPHA and _ALPHA not in header.extras
        header = header._replace(extras=(*header.extras, kind), premultiplied=header.premultiplied or premultiplied)
        if not is_first_alpha:  # It may have fields of its own, and one such channel is enough to know of.
            break
    return header
