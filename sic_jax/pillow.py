"""Importing this lets Pillow open and save `.sic` files, with the bundled models.

Image.open("photo.sic")
Image.open("photo.sic").thumbnail((256, 256))  # Decodes at a scale.
image.save("photo.sic", level=4)
image.save("photo.sic", quality=70)  # Or bpp=, max_bytes=, lossless=True; and effort=, realism=, model=
"""

import functools
import io
import numbers
import os
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from PIL import Image, ImageFile

import sic_jax
from sic_jax import files
from sic_jax.codec import contents, options
from sic_jax.coding.bitstream import container
from sic_jax.errors import SicError
from sic_jax.grids import SCALES
from sic_jax.pictures import exif, icc, reading, spaces
from sic_jax.pictures.picture import MAX_PIXELS, Picture

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec

_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_SIZES = ("level", "bpp", "max_bytes", "quality")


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
        self.tile = [ImageFile._Tile("sic", (0, 0, *self.size), start, (1,))]

    def draft(self, mode: str | None, size: tuple[int, int] | None) -> tuple[str, tuple[int, int, float, float]] | None:
        """As for a JPEG: chooses the smallest scale that is at least `size`, once, and only before loading."""
        if not size or not self.tile or self.tile[0].args != (1,):
            return None
        width, height = self.size
        scale = max((each for each in SCALES if each * size[0] <= width and each * size[1] <= height), default=1)
        self._size = -(-width // scale), -(-height // scale)
        self.tile = [ImageFile._Tile("sic", (0, 0, *self.size), self.tile[0].offset, (scale,))]
        return self.mode, (0, 0, width / scale, height / scale)


class _Decoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: object) -> tuple[int, int]:
        assert self.fd is not None
        try:
            decoded = _codec().decode(self.fd.read(), scale=self.args[0], max_pixels=_max_pixels())
            self.set_as_raw(_codec().picture(decoded).pixels.tobytes())
        except SicError as error:
            raise PillowError(str(error)) from error
        return -1, 0


def _max_pixels() -> int:
    """Raising Pillow's own limit raises ours. Pillow enforces a lower one itself."""
    return max(options.USUAL_MAX_PIXELS, Image.MAX_IMAGE_PIXELS or MAX_PIXELS)


def _save(image: Image.Image, file: IO[bytes], name: str | bytes) -> None:
    try:
        file.write(_compressed(image, image.encoderinfo))
    except SicError as error:
        raise PillowError(str(error)) from error


def _save_all(image: Image.Image, file: IO[bytes], name: str | bytes) -> None:
    if image.encoderinfo.get("append_images") or getattr(image, "is_animated", False):
        raise PillowError("a .sic file holds one picture: save each frame to a file of its own")
    _save(image, file, name)


def _compressed(image: Image.Image, given: dict[str, Any]) -> bytes:
    """With no size, it does as the command: the model's usual level, or a lossless file if that is no larger."""
    quality = given.get("quality")
    if quality is not None and not (isinstance(quality, numbers.Real) and 0 <= float(quality) <= 100):
        raise SicError(f"the quality must be a number from 0 to 100, got {quality!r}")
    model = given.get("model")
    codec = _codec() if model is None else model if isinstance(model, sic_jax.Codec) else sic_jax.Codec.load(model)
    chosen = {name: given[name] for name in (*_SIZES, "lossless", "effort", "realism") if given.get(name) is not None}
    only_lossless = chosen.get("lossless") not in (None, False, "auto")
    if "level" not in given and not any(name in chosen for name in _SIZES) and not only_lossless:
        chosen = {"level": codec.model.arch.usual_level, "lossless": "auto"} | chosen
    return codec.compress(_picture(image), keep_metadata=True, **chosen)


def _picture(image: Image.Image) -> Picture:
    """Pillow's convention: the profile is the image's unless one is given, and metadata is only what is given."""
    asked = image.encoderinfo
    given = {name: asked[name] for name in ("exif", "xmp", "dpi") if asked.get(name)}
    if isinstance(given.get("exif"), Image.Exif):
        given["exif"] = given["exif"].tobytes()
    if asked.get("icc_profile", own := image.info.get("icc_profile")) != own:
        given["icc_profile"] = asked["icc_profile"]
    return reading.read_with(image, given, own_metadata=bool(asked.get("keep_metadata")))


@functools.cache
def _codec() -> "Codec":
    return sic_jax.Codec.load()


_pillows_save = Image.Image.save


@functools.wraps(_pillows_save)
def _save_whole(self: Image.Image, fp: Any, format: str | None = None, **params: Any) -> None:
    # Pillow empties a path before it calls a format's writer, and has no hook that runs sooner.
    path = Path(os.fsdecode(fp)) if isinstance(fp, str | bytes | os.PathLike) else None
    if path is None or (format or path.suffix.removeprefix(".")).upper() != "SIC":
        _pillows_save(self, fp, format, **params)
        return
    _pillows_save(self, buffer := io.BytesIO(), "SIC", **params)
    try:
        files.write_bytes(path, buffer.getvalue())
    except SicError as error:
        raise PillowError(str(error)) from error


Image.Image.save = _save_whole  # type: ignore[method-assign]
Image.register_open("SIC", SicImageFile, lambda start: start.startswith(container.MAGIC))
Image.register_decoder("sic", _Decoder)
Image.register_save("SIC", _save)
Image.register_save_all("SIC", _save_all)
Image.register_extension("SIC", ".sic")
Image.register_mime("SIC", "image/x-sic")
