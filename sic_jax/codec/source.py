"""A picture on its way into a file: the colours that a scheme codes, and all that the container holds beside them."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np

from sic_jax.codec import contents, lossless
from sic_jax.coding.bitstream import alpha, container
from sic_jax.contracts.model import Model
from sic_jax.errors import SicWarning
from sic_jax.pictures import images, invisible
from sic_jax.pictures.picture import Picture


class Source:
    def __init__(self, picture: Picture, keep_metadata: bool, realism: float | None = None) -> None:
        self._realism = realism
        kept = picture.metadata if keep_metadata else picture.metadata.essential()
        self._parts = contents.to_parts(picture.space, kept)
        if kept.others:
            warnings.warn(f"a .sic file does not keep {' or '.join(kept.others)}", SicWarning, stacklevel=3)
        if picture.attachments:
            message = f"the picture's file also holds {' and '.join(picture.attachments)}, which a .sic file cannot"
            warnings.warn(f"{message}: keep the original for that", SicWarning, stacklevel=3)
        height, width, planes = np.atleast_3d(picture.pixels).shape
        self._size = width, height, planes
        self._rgb, self._alpha = images.split_alpha(picture.pixels)

    def filled(self) -> np.ndarray:
        """uint8 [H, W, 3] for a model, which is smooth under an alpha of 0."""
        return self._rgb if self._alpha is None else invisible.filled(self._rgb, self._alpha > 0)

    def file(self, model: Model, divisible: bool, chunks: Iterator[bytes], level: int | None) -> bytes:
        """With the base chunk and the first `level` levels."""
        header = container.Header(*self._size, model.arch.levels, model.fingerprint, divisible)
        for_model = contents.machine_part(model.arch.machine) | contents.realism_part(self._realism)
        return self._framed(header, chunks, level, self._parts | for_model)

    def lossless_file(self) -> bytes:
        header = container.Header(*self._size, 1, container.NO_MODEL, lossless=True)
        return self._framed(header, lossless.SCHEME.encode(self._blanked(), None), 1, self._parts)

    def lossless_if_no_larger(self, lossy: bytes) -> bytes:
        if not lossless.may_fit(self._blanked(), len(lossy)):
            return lossy
        return min(self.lossless_file(), lossy, key=len)

    def _framed(
        self, header: container.Header, chunks: Iterator[bytes], level: int | None, parts: dict[int, bytes]
    ) -> bytes:
        file = container.Container(header, next(chunks), tuple(itertools.islice(chunks, level)), parts=parts)
        return (file if self._alpha is None else alpha.attach(file, self._alpha)).to_bytes()

    def _blanked(self) -> np.ndarray:
        """Black under an alpha of 0, which a lossless coder finds cheaper than a smooth fill."""
        return self._rgb if self._alpha is None else self._rgb * (self._alpha[..., None] > 0)
