"""What `Codec` asks of each kind of model. `Codec` itself sees to the container, grey, alpha and the checks."""

import abc
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from sic_jax.coding.exact.fixed_point import Tensors
from sic_jax.errors import SicError

# Side information: a label, a map of classes at an eighth of the picture's size, or none.
Side = int | np.ndarray | None


@dataclasses.dataclass(frozen=True, eq=False)
class Latents:
    """What a file's chunks hold."""

    y: np.ndarray  # The integers in the file.
    y_hat: np.ndarray  # The float32 values that they stand for.
    payload_bits: int  # Without framing or alpha, and with the side information.
    side: Side = None
    side_bits: int | None = None  # Unless it shares a word with the code.
    z_hat: np.ndarray | None = None
    hyper: np.ndarray | None = None  # h_s's output, as activations.

    def stored(self) -> np.ndarray:
        """Every integer in the file, with each level's channels after those of the level before."""
        return self.y


class Rendering(NamedTuple):
    """Which of the pictures that a file stands for is wanted."""

    height: int
    width: int
    level: int
    seed: int
    realism: float
    window: tuple[slice, slice] = (slice(None), slice(None))  # Its rows and columns, for `crops` and `previews`.


class Run(Protocol):
    def __call__(self, program: str, *inputs: np.ndarray) -> Any:
        """Runs one of the kind's `Networks.programs` on one picture's arrays. Gives an array, or a tuple of them."""


class Scheme(abc.ABC):
    """From pixels to chunks and back. It imports no JAX, and keeps no state between calls: threads share it."""

    divisible = False  # Whether it can use any start of a level after the first.
    searches = False  # Whether it has `search`.
    crops = False  # Whether `render` gives only the wanted window. If not, `Codec` cuts it from the whole.
    previews = False  # Whether it has `preview`. If not, `Codec` reduces what `render` gives.

    def __init__(self, arch: Any, tensors: Tensors, run: Run) -> None:
        self.arch, self.tensors, self.run = arch, tensors, run

    @abc.abstractmethod
    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        """Yields the base chunk for uint8 [H, W, 3], then each level's."""

    def search(self, rgb: np.ndarray, level: int, effort: int) -> Iterator[bytes]:
        """Like `encode`, after `effort` rounds of a search for the chunks that suit one level best."""
        raise NotImplementedError

    @abc.abstractmethod
    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        """The exact half of decompressing."""

    def decode_start(self, base: bytes, chunks: Sequence[bytes], start: bytes, height: int, width: int) -> Latents:
        """Like `decode`, and a scheme that is `divisible` also uses the start of the next level's chunk."""
        return self.decode(base, chunks, height, width)

    def decode_for_preview(
        self, base: bytes, chunks: Sequence[bytes], start: bytes, height: int, width: int
    ) -> Latents:
        """Like `decode_start`, for a picture at a scale. A scheme that `previews` may keep only what that needs."""
        return self.decode_start(base, chunks, start, height, width)

    @abc.abstractmethod
    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        """The float half: uint8 [H, W, 3]."""

    def preview(self, latents: Latents, wanted: Rendering, scale: int) -> np.ndarray:
        """Like `render`, at a scale of 2, 4 or 8, and with nothing random. The window starts at multiples of that."""
        raise NotImplementedError

    def levels_for(self, scale: int) -> int:
        """How many levels are worth decoding for a picture at this scale."""
        return self.arch.levels

    def program_for(self, scale: int, realism: float) -> str:
        """The program that gives the pixels, if it is worth opening while the latents are being read."""
        return ""

    def is_random(self, level: int, realism: float) -> bool:
        """Whether the seed affects the picture."""
        return False

    def estimate_bits(self, latents: Latents) -> np.ndarray | None:
        """[L]: the float model's estimate of the payload up to each level, if it has one."""
        return None

    def bit_map(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> np.ndarray:
        """[rows, columns]: the chunks' bits, by place."""
        raise SicError(f"a model of the kind {self.arch.kind} cannot say where a file's bits went")

    def bit_map_of_start(
        self, base: bytes, chunks: Sequence[bytes], start: bytes, height: int, width: int
    ) -> np.ndarray:
        """Is to `bit_map` as `decode_start` is to `decode`."""
        return self.bit_map(base, chunks, height, width)

    def idempotence(self, rgb: np.ndarray, latents: Latents, level: int) -> float | None:
        """For a codec with synsets: the share of a level's latents that encoding this picture would give again."""
        return None
