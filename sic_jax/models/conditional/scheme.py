"""The codecs that send side information Y losslessly, then a code M given Y. One file serves both decoders."""

import dataclasses
import functools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sic_jax.coding.bitstream import map_coding, prefix_codes
from sic_jax.coding.bitstream.prefix_codes import PrefixCode
from sic_jax.coding.exact.details import normal_noise, uniform_noise
from sic_jax.coding.exact.fixed_point import Tensors
from sic_jax.coding.exact.layout import STRIDE
from sic_jax.contracts.scheme import Latents, Rendering, Run, Scheme, Side
from sic_jax.errors import SicError, SicWarning
from sic_jax.grids import space_to_depth
from sic_jax.models.transform_coder import TransformCoder
from sic_jax.pictures import digits, images, label_maps


class _TwoDecoders(Scheme):
    def is_random(self, level: int, realism: float) -> bool:
        return bool(realism and self.arch.noise)

    def _blend(
        self, wanted: Rendering, code: np.ndarray, side: np.ndarray, noise: np.ndarray | None = None
    ) -> np.ndarray:
        """Of g₁'s picture and g₂'s. Without `noise` for each pixel, g₂ gets one vector of it."""
        base = self.run("synthesise", code, side)
        if not wanted.realism:
            return base
        noise = normal_noise(wanted.seed, self.arch.noise) if noise is None else noise
        sample = self.run("generate", code, side, base, noise)
        return (1 - wanted.realism) * base.clip(0, 1) + wanted.realism * sample.clip(0, 1)


class LabelScheme(_TwoDecoders):
    """A picture of any size is coded as 32×32 grey pixels, and scaled back."""

    def __init__(self, arch: Any, tensors: Tensors, run: Run) -> None:
        super().__init__(arch, tensors, run)
        self._one_hot = np.eye(arch.contexts, dtype=np.float32)
        self._code = functools.cache(self._build_code)

    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        if max(rgb.shape[:2]) > digits.SIDE or (rgb != rgb[..., :1]).any():
            warnings.warn(
                "this model codes digits: it reduces the picture to 32×32 grey pixels", SicWarning, stacklevel=3
            )
        label = int(side or 0)
        ones = self.run("analyse", digits.to_digit(rgb)[..., None] / np.float32(255), self._one_hot[label]) > 0
        words = []
        for index, part in enumerate(self.arch.words):
            value = int("".join("01"[bit] for bit in ones[part].tolist()), 2)
            words.append(self._code(index, label).words[value if index else label << part.stop | value])
        yield b""
        yield prefix_codes.pack("".join(words))

    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        stream, used, label, bits = prefix_codes.unpack(chunks[0]), 0, 0, ""
        for index, part in enumerate(self.arch.words):
            value, used = self._code(index, label).read(stream, used)
            if not index:
                label, value = divmod(value, 1 << part.stop)
            bits += f"{value:0{part.stop - part.start}b}"
        if base or stream[used:] != "0" * (-used % 8):
            raise SicError("the file is damaged: its checksums match, but it holds more than its code")
        y = np.array([2 * int(bit) - 1 for bit in bits], np.int32)
        return Latents(y, y.astype(np.float32), used, label if self.arch.conditional else None)

    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        grey = images.to_uint8(self._blend(wanted, latents.y_hat, self._one_hot[int(latents.side or 0)]))[..., 0]
        return np.repeat(digits.rescale(grey, wanted.height, wanted.width)[..., None], 3, axis=-1)

    def _build_code(self, index: int, label: int) -> PrefixCode:
        lengths = self.tensors[f"lengths/{index}"]
        return PrefixCode(lengths[label] if index else lengths.ravel())


class SegmentationScheme(_TwoDecoders):
    crops = True

    def __init__(self, arch: Any, tensors: Tensors, run: Run) -> None:
        super().__init__(arch, tensors, run)
        self._coder = TransformCoder(arch, tensors, run)

    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        one_hot = self._one_hot(side, *rgb.shape[:2])
        chunks = self._coder.write(self._coder.analyse(rgb, one_hot), space_to_depth(one_hot, 2))
        yield (b"" if side is None else map_coding.pack(np.asarray(side), self.arch.classes)) + next(chunks)
        yield from chunks

    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        self._coder.check_room(base, height, width)  # A large map is slow to read.
        side, rest = None, base
        if self.arch.conditional:
            side, rest = map_coding.unpack(base, *label_maps.reduced_size(height, width), self.arch.classes)
        latents = self._coder.read(rest, chunks, height, width, space_to_depth(self._one_hot(side, height, width), 2))
        side_bits = 8 * (len(base) - len(rest))
        return dataclasses.replace(
            latents, side=side, side_bits=side_bits, payload_bits=latents.payload_bits + side_bits
        )

    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        maps = [latents.y_hat, self._one_hot(latents.side, wanted.height, wanted.width)]
        if self.arch.pixel_noise and wanted.realism:
            rows, columns = (np.arange(STRIDE * length) for length in latents.y_hat.shape[:2])
            maps.append(uniform_noise(wanted.seed, rows, columns, self.arch.noise))
        return self._coder.draw(functools.partial(self._blend, wanted), wanted, *maps)

    def _one_hot(self, side: Side, height: int, width: int) -> np.ndarray:
        """[2h, 2w, contexts]. The map's edges are repeated, like the picture's."""
        size = label_maps.reduced_size(height, width)
        classes = np.zeros(size, np.uint8) if side is None else np.asarray(side)
        padded = np.pad(classes, [(0, length % 2) for length in size], "edge")
        return np.eye(self.arch.contexts, dtype=np.float32)[padded]
