"""The codecs under evaluation, in one form: a picture in, a real file's size and pixels out for each setting."""

import functools
import hashlib
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from sic_jax.bitstream import container
from sic_jax.codec import model_file
from sic_jax.codec.codec import Codec, Decoded
from sic_jax.evaluation.classical import Classical
from sic_jax.evaluation.scoring import Scorer

T = TypeVar("T")


class Point(NamedTuple):
    size: int
    pixels: np.ndarray
    facts: dict[str, float]


class Contender(Protocol):
    name: str
    description: str  # Everything that the results depend on. They are reused only while it stays the same.
    setting_name: str
    settings: Sequence[Any]

    def run(self, original: np.ndarray, settings: Sequence[Any], truth: np.ndarray | None = None) -> Iterator[Point]:
        """A point for each setting. `truth` is the picture's label or map, if the set has them."""


class ClassicalContender:
    setting_name = "quality"

    def __init__(self, codec: Classical, qualities: Sequence[int] | None = None) -> None:
        self._codec, self.name = codec, codec.name
        self.description = f"{codec.name} through {codec.library()}; at quality 50: {codec.options(50)}"
        self.settings: Sequence[int] = sorted(set(qualities or codec.qualities))

    def run(self, original: np.ndarray, settings: Sequence[Any], truth: np.ndarray | None = None) -> Iterator[Point]:
        for quality in settings:
            data, encoding = _timed(self._codec.encode, original, quality)
            pixels, decoding = _timed(self._codec.decode, data)
            yield Point(len(data), pixels, {"encoding_time": encoding, "decoding_time": decoding})


class ModelContender:
    """Encodes once; each level's file is a prefix, and is decoded by itself.

    With `diagnose`, it also gives times, the estimated rate, and for a codec with synsets idempotence and diversity.
    """

    setting_name = "level"

    def __init__(
        self, codec: Codec, name: str, levels: Sequence[int] | None = None, samples: int = 2, diagnose: bool = True
    ) -> None:
        self._codec, self._samples, self._diagnose, self.name = codec, samples, diagnose, name
        self.settings: Sequence[int] = sorted(set(levels or range(1, codec.levels + 1)))
        for level in self.settings:
            container.check_level(level, codec.levels)
        self.description = f"{describe(codec)}, {samples} sample(s)" if diagnose else describe(codec)
        self._warm: set[tuple[int, ...]] = set()

    def run(self, original: np.ndarray, settings: Sequence[Any], truth: np.ndarray | None = None) -> Iterator[Point]:
        codec = self._codec
        if self._diagnose and original.shape not in self._warm:
            codec.decompress(codec.compress(original, 1))  # So that the times hold no compilation.
            self._warm.add(original.shape)
        data, encoding = _timed(codec.compress, original)
        facts = self._facts(codec.decode(data)) if self._diagnose else None
        for level in settings:
            prefix = container.truncate(data, level)
            pixels, decoding = _timed(codec.decompress, prefix)
            times = {"encoding_time": encoding, "decoding_time": decoding}
            yield Point(len(prefix), pixels, facts(level, pixels) | times if facts else {})

    def _facts(self, decoded: Decoded) -> Callable[[int, np.ndarray], dict[str, float]]:
        scheme, area = self._codec.scheme, decoded.header.height * decoded.header.width
        estimates = scheme.estimate_bits(decoded.latents)

        def of_level(level: int, pixels: np.ndarray) -> dict[str, float]:
            facts = {} if estimates is None else {"bpp_estimate": float(estimates[level - 1]) / area}
            if (idempotence := scheme.idempotence(pixels, decoded.latents, level)) is not None:
                facts["idempotence"] = idempotence
                facts |= self._diversity(decoded, level, pixels)
            return facts

        return of_level

    @functools.cached_property
    def _lpips(self) -> Scorer:
        return Scorer(["lpips"])

    def _diversity(self, decoded: Decoded, level: int, first: np.ndarray) -> dict[str, float]:
        """The mean LPIPS over all pairs of samples."""
        if self._samples < 2 or self._lpips.too_small_for(first):
            return {}
        samples = [first] + [self._codec.render(decoded, level, seed) for seed in range(1, self._samples)]
        distances = [
            score["lpips"]
            for index, sample in enumerate(samples[:-1])
            for score in map(self._lpips.against(sample), samples[index + 1 :])
        ]
        return {"diversity": float(np.mean(distances))}


class RealismContender:
    """One file, decoded at each realism. Each picture has its own seed: a few bits of code cannot supply one."""

    setting_name = "realism"

    def __init__(self, codec: Codec, name: str, realism: Sequence[float] | None = None) -> None:
        self._codec, self.name, self.description = codec, name, describe(codec)
        self.settings: Sequence[float] = sorted(set(realism or (0.0, float(codec.model.arch.has_generator))))
        for value in self.settings:
            codec.check_realism(value)

    def run(self, original: np.ndarray, settings: Sequence[Any], truth: np.ndarray | None = None) -> Iterator[Point]:
        codec = self._codec
        side: dict[str, Any] = {codec.model.arch.side: truth} if codec.model.arch.side else {}
        data = codec.compress(original, **side)
        decoded = codec.decode(data)
        rates = {"payload_bits": decoded.latents.payload_bits}
        if decoded.latents.side_bits is not None:
            rates["side_bits"] = decoded.latents.side_bits
        for realism in settings:
            pixels = codec.render(decoded, seed=zlib.crc32(original.tobytes()), realism=realism)
            yield Point(len(data), pixels, rates | {"mse": float(np.mean(np.square(pixels / 255 - original / 255)))})


def describe(codec: Codec) -> str:
    # Not the fingerprint, which a model shares with those tuned from it.
    return f"sic_jax, model with SHA-256 {hashlib.sha256(model_file.to_bytes(codec.model)).hexdigest()[:16]}…"


def _timed(function: Callable[..., T], *arguments: object) -> tuple[T, float]:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start
