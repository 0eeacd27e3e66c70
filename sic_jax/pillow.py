"""Importing this lets Pillow open and save `.sic` files, with the bundled models.

Image.open("photo.sic")
image.save("photo.sic", level=4)
"""

import functools
from typing import IO, TYPE_CHECKING

from PIL import Image, ImageFile

import sic_jax
from sic_jax.codec import contents
from sic_jax.coding.bitstream import container
from sic_jax.errors import SicError
from sic_jax.pictures import exif, icc, reading, spaces
from sic_jax.pictures.picture import Picture

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec

_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}


class PillowError(SicError, OSError):
    """Pillow's callers expect an `OSError`, and ours a `SicError`."""


class SicImageFile(ImageFile.ImageFile):
    format, format_description = "SIC", "sic_jax learned image codec"

    def _open(self) -> None:
        """Reads only the header and the parts. As in other formats, `info` describes the pixels' colours."""
        assert self.fp is not None
        start = self.fp.tell()
        try:
            header, parts = container.read_start(self.fp)
            space, held = contents.from_parts(header, parts)
        except SicError as error:
            raise PillowError(str(error)) from error
        self._size, self._mode = (header.width, header.height), _MODES[header.planes]
        profile = space != spaces.SRGB and icc.profile(space)
        info = {"icc_profile": profile, "exif": held.exif and exif.PREFIX + held.exif, "xmp": held.xmp, "dpi": held.dpi}
        self.info.update({name: value for name, value in info.items() if value})
        self.tile = [ImageFile._Tile("sic", (0, 0, *self.size), start, None)]


class _Decoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: object) -> tuple[int, int]:
        assert self.fd is not None
        try:
            self.set_as_raw(_codec().picture(_codec().decode(self.fd.read())).pixels.tobytes())
        except SicError as error:
            raise PillowError(str(error)) from error
        return -1, 0


def _save(image: Image.Image, file: IO[bytes], name: str | bytes) -> None:
    try:
        level = image.encoderinfo.get("level", _codec().model.arch.usual_level)
        file.write(_codec().compress(_picture(image), level, keep_metadata=True))
    except SicError as error:
        raise PillowError(str(error)) from error


def _picture(image: Image.Image) -> Picture:
    """Pillow's convention: the profile is the image's unless one is given, and metadata is only what is given."""
    options = image.encoderinfo
    given = {name: options[name] for name in ("exif", "xmp", "dpi") if options.get(name)}
    if isinstance(given.get("exif"), Image.Exif):
        given["exif"] = given["exif"].tobytes()
    if options.get("icc_profile", own := image.info.get("icc_profile")) != own:
        given["icc_profile"] = options["icc_profile"]
    return reading.read_with(image, given, own_metadata=bool(options.get("keep_metadata")))


@functools.cache
def _codec() -> "Codec":
    return sic_jax.Codec.load()


Image.register_open("SIC", SicImageFile, lambda start: start.startswith(container.MAGIC))
Image.register_decoder("sic", _Decoder)
Image.register_save("SIC", _save)
Image.register_extension("SIC", ".sic")
Image.register_mime("SIC", "image/x-sic")
