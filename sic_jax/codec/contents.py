"""A picture's colour space and metadata as the parts of a file (docs/reference/format.md), and what each part takes."""

import struct
import zlib
from collections.abc import Mapping

from sic_jax.coding.bitstream import alpha, container, parts
from sic_jax.errors import SicError
from sic_jax.pictures import exif, picture, spaces
from sic_jax.pictures.metadata import Metadata, valid_dpi

_CUSTOM = struct.Struct("<x9i")
_RESOLUTION = struct.Struct("<2f")
_FULL_REALISM = 10_000


def to_parts(space: spaces.Space, metadata: Metadata) -> dict[int, bytes]:
    held = {}
    if space != spaces.SRGB:
        numbers = (bytes([number]) for number, named in spaces.NAMED.items() if named == space)
        held[parts.COLOUR] = next(numbers, _CUSTOM.pack(*space.colorants))
    for number, content in ((parts.EXIF, metadata.exif), (parts.XMP, metadata.xmp)):
        if content:
            parts.check_size(number, len(content))
            held[number] = zlib.compress(content, 9, wbits=-15)
    if metadata.dpi:
        held[parts.RESOLUTION] = _RESOLUTION.pack(*metadata.dpi)
    return held


def from_parts(header: container.Header, held: Mapping[int, bytes]) -> tuple[spaces.Space, Metadata]:
    block, xmp = (_inflated(number, held[number]) if number in held else b"" for number in (parts.EXIF, parts.XMP))
    if block:
        try:
            exif.tags(block)
        except ValueError as error:
            raise _damaged(parts.EXIF) from error
    dpi = None
    if (content := held.get(parts.RESOLUTION)) is not None:
        dpi = valid_dpi(_RESOLUTION.unpack(content)) if len(content) == _RESOLUTION.size else None
        if dpi is None:
            raise _damaged(parts.RESOLUTION)
    return _space(held[parts.COLOUR], header) if parts.COLOUR in held else spaces.SRGB, Metadata(block, xmp, dpi)


def machine_part(description: str) -> dict[int, bytes]:
    """For a model that codes through floats, and so gives a description."""
    content = description.encode("ascii", "replace")[: parts.kind(parts.MACHINE).limit]
    return {parts.MACHINE: content} if content else {}


def machine(file: container.Container) -> str | None:
    """The kind of machine to which a file is tied, if any. The text is not to be trusted."""
    return file.parts.get(parts.MACHINE, b"").decode("ascii", "replace") or None


def realism_part(realism: float | None) -> dict[int, bytes]:
    """For a file whose writer has chosen the realism that decoders use by default."""
    return {} if realism is None else {parts.REALISM: round(realism * _FULL_REALISM).to_bytes(2, "little")}


def realism(file: container.Container) -> float | None:
    """The realism that a file asks for, if any."""
    if (content := file.parts.get(parts.REALISM)) is None:
        return None
    if len(content) != 2 or (value := int.from_bytes(content, "little")) > _FULL_REALISM:
        raise _damaged(parts.REALISM)
    return value / _FULL_REALISM


def part_sizes(file: container.Container) -> dict[str, int]:
    """The bytes that each part takes, without its framing. Alpha is listed in whatever form the file has it."""
    sizes = {parts.kind(number).name: len(content) for number, content in file.parts.items()}
    if not file.header.has_alpha:
        return sizes
    picture.check_size(file.header.width, file.header.height, "the file's picture")
    deflated = not file.header.opaque and parts.ALPHA not in file.parts
    return {"alpha": len(file.base) - len(alpha.detach(file)[1].base) if deflated else 0} | sizes


def _space(content: bytes, header: container.Header) -> spaces.Space:
    if header.planes >= 3 and len(content) == 1 and content[0] in spaces.NAMED:
        return spaces.NAMED[content[0]]
    if header.planes >= 3 and len(content) == _CUSTOM.size and content[0] == 0:
        colorants = _CUSTOM.unpack(content)
        if spaces.plausible(colorants):
            return spaces.custom(colorants)
    if content and content[0] > max(spaces.NAMED):
        raise SicError(f"the file has colour space {content[0]}, which this version does not know: upgrade sic_jax")
    raise _damaged(parts.COLOUR)


def _inflated(number: int, content: bytes) -> bytes:
    stream = zlib.decompressobj(wbits=-15)
    try:
        found = stream.decompress(content, parts.kind(number).limit + 1)
    except zlib.error as error:
        raise _damaged(number) from error
    parts.check_size(number, len(found))
    if not stream.eof or stream.unused_data:
        raise _damaged(number)
    return found


def _damaged(number: int) -> SicError:
    return SicError(f"the file is damaged: its {parts.kind(number).name} part cannot be read")
