"""The short checks inside a divisible level, which vouch for what a cut leaves of it (docs/reference/format.md).

`before` is the number of payload bytes in the earlier levels, and `checksum` the CRC-32 of the chunk before.
"""

import binascii
from collections.abc import Iterator

_SIZE = 2


def add(payload: bytes, before: int, checksum: int) -> bytes:
    """The payload as it is stored, with a check after each whole span."""
    pieces, state = [], checksum & 0xFFFF
    for start, end in _spans(before):
        pieces.append(payload[start:end])
        if end > len(payload):
            break
        state = binascii.crc_hqx(pieces[-1], state)
        pieces.append(state.to_bytes(_SIZE, "little"))
    return b"".join(pieces)


def remove(stored: bytes, before: int, checksum: int, *, cut: bool) -> bytes | None:
    """The payload, or None if a check fails. Of a chunk that is `cut`, only the spans whose checks are there."""
    pieces = []
    for count, (start, end) in enumerate(_spans(before)):
        shift = count * _SIZE
        if cut and end + shift + _SIZE > len(stored):
            stored = stored[: start + shift]
        pieces.append(stored[start + shift : end + shift])
        if end + shift > len(stored):
            break
    payload = b"".join(pieces)
    return payload if add(payload, before, checksum) == stored else None


def capacity(room: int, before: int) -> int:
    """The longest payload that is stored in at most `room` bytes."""
    spans = _spans(before)
    while (end := next(spans)[1]) + _SIZE <= room:
        room -= _SIZE
    return max(min(room, end - 1), 0)


def _spans(before: int) -> Iterator[tuple[int, int]]:
    """They grow with the file, so that a cut loses a small share of it and the checks cost an ever smaller one."""
    start = 0
    while True:
        end = start + 256 + (before + start) // 32
        yield start, end
        start = end
