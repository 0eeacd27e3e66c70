"""The codecs that send side information Y losslessly, then a code M given Y. One file serves both decoders."""

import dataclasses
import functools
import hashlib
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from sic_jax import images, label_maps
from sic_jax.bitstream import map_coding, prefix_codes
from sic_jax.bitstream.prefix_codes import PrefixCode
from sic_jax.codec.details import normal_noise
from sic_jax.codec.fixed_point import Tensors
from sic_jax.codec.runner import Runner, for_any_size
from sic_jax.codec.scheme import Latents, Rendering, Side
from sic_jax.codec.transform_schemes import TransformCoder
from sic_jax.data import digits
from sic_jax.errors import SicError, SicWarning
from sic_jax.layers.resampling import space_to_depth
from sic_jax.models.architecture import Params
from sic_jax.models.conditional import ConditionalArchitecture
from sic_jax.models.label_codec import LabelArchitecture
from sic_jax.models.segmentation_codec import SegmentationArchitecture

# Each word of the prefix code stands for this many bits of M, and the first for Y as well.
_WORD_BITS = 8
_RAREST_BIT = 1e-4


class _Decoders:
    """g₁, g₂, and the blend of their pictures."""

    def __init__(
        self, arch: ConditionalArchitecture, params: Params, codec: Runner, runner: Callable[[Any, Params], Runner]
    ) -> None:
        self._codec, self._noise = codec, arch.noise
        self._generator = runner(arch.generator(), params["generator"]) if arch.generative else None

    def __call__(self, wanted: Rendering, code: np.ndarray, side: np.ndarray) -> np.ndarray:
        base = self._codec("synthesise", code, side)
        if self._generator is None or not wanted.realism:
            return base
        sample = self._generator("__call__", code, side, base, normal_noise(wanted.seed, self._noise))
        return (1 - wanted.realism) * base.clip(0, 1) + wanted.realism * sample.clip(0, 1)


class LabelScheme:
    """A picture of any size is coded as 32×32 grey pixels, and scaled back."""

    def __init__(self, arch: LabelArchitecture, params: Params, tensors: Tensors) -> None:
        self._arch, self._tensors, self._run = arch, tensors, Runner(arch.codec(), params["codec"])
        self._decoders = _Decoders(arch, params, self._run, Runner)
        self._one_hot = np.eye(arch.contexts, dtype=np.float32)
        self._code = functools.cache(self._build_code)

    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        if max(rgb.shape[:2]) > digits.SIDE or (rgb != rgb[..., :1]).any():
            warnings.warn(
                "this model codes digits: it reduces the picture to 32×32 grey pixels", SicWarning, stacklevel=3
            )
        label = int(side or 0)
        ones = self._run("analyse", digits.to_digit(rgb)[..., None] / np.float32(255), self._one_hot[label]) > 0
        words = []
        for index, part in enumerate(_word_slices(self._arch)):
            value = int("".join("01"[bit] for bit in ones[part].tolist()), 2)
            words.append(self._code(index, label).words[value if index else label << part.stop | value])
        yield b""
        yield prefix_codes.pack("".join(words))

    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        stream, used, label, bits = prefix_codes.unpack(chunks[0]), 0, 0, ""
        for index, part in enumerate(_word_slices(self._arch)):
            value, used = self._code(index, label).read(stream, used)
            if not index:
                label, value = divmod(value, 1 << part.stop)
            bits += f"{value:0{part.stop - part.start}b}"
        if base or stream[used:] != "0" * (-used % 8):
            raise SicError("the file is damaged: its checksums match, but it holds more than its code")
        y = np.array([2 * int(bit) - 1 for bit in bits], np.int32)
        return Latents(y, y.astype(np.float32), used, label if self._arch.conditional else None)

    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        grey = images.to_uint8(self._decoders(wanted, latents.y_hat, self._one_hot[int(latents.side or 0)]))[..., 0]
        return np.repeat(digits.rescale(grey, wanted.height, wanted.width)[..., None], 3, axis=-1)

    def estimate_bits(self, latents: Latents) -> None:
        return None

    def _build_code(self, index: int, label: int) -> PrefixCode:
        lengths = self._tensors[f"lengths/{index}"]
        return PrefixCode(lengths[label] if index else lengths.ravel())


def export_label(arch: LabelArchitecture, params: Params) -> dict[str, np.ndarray]:
    """Huffman's code lengths for equally likely labels and P(M | Y)."""
    logits = Runner(arch.codec(), params["codec"])("prior_logits", np.eye(arch.contexts, dtype=np.float32))
    chance = np.clip(0.5 + 0.5 * np.tanh(logits.astype(np.float64) / 2), _RAREST_BIT, 1 - _RAREST_BIT)
    tensors = {}
    for index, part in enumerate(_word_slices(arch)):
        words = np.array(list(itertools.product((False, True), repeat=part.stop - part.start)))
        table = np.where(words, chance[:, None, part], 1 - chance[:, None, part]).prod(axis=-1)
        rows = table if index else table.reshape(1, -1)
        tensors[f"lengths/{index}"] = np.stack([prefix_codes.code_lengths(row) for row in rows]).reshape(table.shape)
    # Unrelated models often have the same lengths, so the fingerprint must also cover what the bits mean.
    encoder = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(params["codec"]["params"]["encoder"]))
    return tensors | {"encoder_digest": np.frombuffer(hashlib.sha256(encoder).digest(), "<i4")}


def label_shapes(arch: LabelArchitecture) -> dict[str, tuple[int, ...]]:
    lengths = {f"lengths/{i}": (arch.contexts, 1 << p.stop - p.start) for i, p in enumerate(_word_slices(arch))}
    return {"encoder_digest": (8,), **lengths}


def _word_slices(arch: LabelArchitecture) -> list[slice]:
    return [slice(start, min(start + _WORD_BITS, arch.bits)) for start in range(0, arch.bits, _WORD_BITS)]


class SegmentationScheme:
    def __init__(self, arch: SegmentationArchitecture, params: Params, tensors: Tensors) -> None:
        self._arch, self._coder = arch, TransformCoder(arch.codec(), params["codec"]["params"], arch, tensors)
        self._decoders = _Decoders(arch, params, self._coder.run, for_any_size)

    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        one_hot = self._one_hot(side, *rgb.shape[:2])
        chunks = self._coder.write(self._coder.analyse(rgb, one_hot), space_to_depth(one_hot, 2))
        yield (b"" if side is None else map_coding.pack(np.asarray(side), self._arch.classes)) + next(chunks)
        yield from chunks

    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        side, rest = None, base
        if self._arch.conditional:
            side, rest = map_coding.unpack(base, *label_maps.reduced_size(height, width), self._arch.classes)
        latents = self._coder.read(rest, chunks, height, width, space_to_depth(self._one_hot(side, height, width), 2))
        side_bits = 8 * (len(base) - len(rest))
        return dataclasses.replace(
            latents, side=side, side_bits=side_bits, payload_bits=latents.payload_bits + side_bits
        )

    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        one_hot = self._one_hot(latents.side, wanted.height, wanted.width)
        return self._coder.draw(functools.partial(self._decoders, wanted), wanted, latents.y_hat, one_hot)

    def estimate_bits(self, latents: Latents) -> None:
        return None

    def _one_hot(self, side: Side, height: int, width: int) -> np.ndarray:
        """[2h, 2w, contexts]. The map's edges are repeated, like the picture's."""
        size = label_maps.reduced_size(height, width)
        classes = np.zeros(size, np.uint8) if side is None else np.asarray(side)
        padded = np.pad(classes, [(0, length % 2) for length in size], "edge")
        return np.eye(self._arch.contexts, dtype=np.float32)[padded]
