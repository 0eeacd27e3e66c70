"""Importing this lets Pillow open and save `.sic` files, with the bundled models.

Image.open("photo.sic")
image.save("photo.sic", level=4)
"""

import functools
from typing import IO, TYPE_CHECKING

from PIL import Image, ImageFile

import sic_jax
from sic_jax.bitstream import container
from sic_jax.errors import SicError

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec

_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}


class PillowError(SicError, OSError):
    """Pillow's callers expect an `OSError`, and ours a `SicError`."""


class SicImageFile(ImageFile.ImageFile):
    format, format_description = "SIC", "sic_jax learned image codec"

    def _open(self) -> None:
        """Reads only the header."""
        assert self.fp is not None
        start = self.fp.tell()
        try:
            header = container.parse_header(self.fp.read(container.HEADER_SIZE))
        except SicError as error:
            raise PillowError(str(error)) from error
        self._size, self._mode = (header.width, header.height), _MODES[header.planes]
        self.tile = [ImageFile._Tile("sic", (0, 0, *self.size), start, None)]


class _Decoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: object) -> tuple[int, int]:
        assert self.fd is not None
        try:
            self.set_as_raw(_codec().decompress(self.fd.read()).tobytes())
        except SicError as error:
            raise PillowError(str(error)) from error
        return -1, 0


def _save(image: Image.Image, file: IO[bytes], name: str | bytes) -> None:
    try:
        file.write(_codec().compress(image, image.encoderinfo.get("level")))
    except SicError as error:
        raise PillowError(str(error)) from error


@functools.cache
def _codec() -> "Codec":
    return sic_jax.Codec.load()


Image.register_open("SIC", SicImageFile, lambda start: start.startswith(container.MAGIC))
Image.register_decoder("sic", _Decoder)
Image.register_save("SIC", _save)
Image.register_extension("SIC", ".sic")
Image.register_mime("SIC", "image/x-sic")
