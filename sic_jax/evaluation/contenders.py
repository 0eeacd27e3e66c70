"""The codecs under evaluation, in one form: a picture in, a real file's size and pixels out for each setting."""

import functools
import hashlib
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from sic_jax.codec import model_file
from sic_jax.codec.codec import Codec, Decoded
from sic_jax.coding.bitstream import container
from sic_jax.evaluation.classical import Classical
from sic_jax.evaluation.scoring import Scorer, at_hand
from sic_jax.pictures.picture import MAX_PIXELS

T = TypeVar("T")


class Point(NamedTuple):
    size: int
    pixels: np.ndarray
    facts: dict[str, float]
    file: bytes = b""  # If it is worth keeping.
    untimed_facts: Callable[[], dict[str, float]] = dict  # It may run on another thread, beside other work.


class Earlier(NamedTuple):
    """What an earlier run left of a point. A contender need not give these facts again."""

    facts: Mapping[str, float]
    file: bytes


class Contender(Protocol):
    name: str
    description: str  # Everything that the results depend on. They are reused only while it stays the same.
    about: dict[str, Any]  # More keys for the result file.
    setting_name: str
    settings: Sequence[Any]

    def run(
        self, original: np.ndarray, settings: Mapping[Any, Earlier], truth: np.ndarray | None = None
    ) -> Iterator[Point]:
        """A point for each setting. `truth` is the picture's label or map, if the set has them."""


class ClassicalContender:
    setting_name = "quality"

    def __init__(self, codec: Classical, qualities: Sequence[int] | None = None) -> None:
        self._codec, self.name, self.description = codec, codec.name, codec.describe()
        self.about: dict[str, Any] = {}
        self.settings: Sequence[int] = sorted(set(qualities or codec.qualities))

    def run(
        self, original: np.ndarray, settings: Mapping[Any, Earlier], truth: np.ndarray | None = None
    ) -> Iterator[Point]:
        for quality, earlier in settings.items():
            if earlier.file:
                yield Point(len(earlier.file), self._codec.decode(earlier.file, original.shape), {})
                continue
            data, encoding = _timed(self._codec.encode, original, quality)
            pixels, decoding = _timed(self._codec.decode, data, original.shape)
            times = {"encoding_time": encoding, "decoding_time": decoding}
            yield Point(len(data), pixels, times, data if self._codec.slow else b"")


class ModelContender:
    """Encodes once; each level's file is a prefix.

    With `diagnose`, each prefix is decoded by itself, and the facts are the times, the payload, its estimate, and for
    a codec with synsets idempotence and diversity. `realism` is for a model that has that dial beside its levels.
    """

    setting_name = "level"

    def __init__(
        self,
        codec: Codec,
        name: str,
        levels: Sequence[int] | None = None,
        samples: int = 2,
        diagnose: bool = True,
        realism: float | None = None,
    ) -> None:
        self._codec, self._samples, self._diagnose, self.name = codec, samples, diagnose, name
        self._realism = codec.check_realism(realism)
        self.settings: Sequence[int] = sorted(set(levels or range(1, codec.levels + 1)))
        for level in self.settings:
            container.check_level(level, codec.levels)
        self.description = f"{describe(codec)}, {samples} sample(s)" if diagnose else describe(codec)
        self.about: dict[str, Any] = {"loss_metrics": codec.model.loss_metrics}
        if codec.model.arch.has_generator:
            self.description += f", realism {self._realism:g}"
            self.about["realism"] = self._realism
        self._warm: set[tuple[int, ...]] = set()

    def run(
        self, original: np.ndarray, settings: Mapping[Any, Earlier], truth: np.ndarray | None = None
    ) -> Iterator[Point]:
        codec = self._codec
        new = [level for level, earlier in settings.items() if self._diagnose and self._lacks_facts(earlier.facts)]
        if new and original.shape not in self._warm:
            self._render(_decode(codec, codec.compress(original, 1)))  # So that the times hold no compilation.
            self._warm.add(original.shape)
        data, encoding = _timed(codec.compress, original)
        whole, sizes = _decode(codec, data), container.parse(data).sizes
        estimates = codec.scheme.estimate_bits(whole.latents) if new else None
        for level in settings:
            if level not in new:
                yield Point(sizes[level - 1], self._render(whole, level), {})
                continue
            decoded, reading = _timed(_decode, codec, container.truncate(data, level))
            pixels, rendering = _timed(self._render, decoded)
            facts = {} if estimates is None else {"bpp_estimate": 3 * float(estimates[level - 1]) / original.size}
            facts["payload_bits"] = decoded.latents.payload_bits
            facts |= {"encoding_time": encoding, "decoding_time": reading + rendering}
            untimed = functools.partial(self._synset_facts, whole, decoded, level, pixels)
            yield Point(sizes[level - 1], pixels, facts, untimed_facts=untimed)

    def _synset_facts(self, whole: Decoded, decoded: Decoded, level: int, pixels: np.ndarray) -> dict[str, float]:
        idempotence = self._codec.scheme.idempotence(pixels, whole.latents, level)
        return {} if idempotence is None else {"idempotence": idempotence} | self._diversity(decoded, pixels)

    def _render(self, decoded: Decoded, level: int | None = None, seed: int = 0) -> np.ndarray:
        return self._codec.render(decoded, level, seed, realism=self._realism)

    def _lacks_facts(self, facts: Mapping[str, float]) -> bool:
        lacks_diversity = "idempotence" in facts and "diversity" not in facts
        return "payload_bits" not in facts or (lacks_diversity and self._lpips is not None)

    @functools.cached_property
    def _lpips(self) -> Scorer | None:
        """Diversity alone is no reason to download weights."""
        return Scorer(["lpips"]) if self._samples > 1 and at_hand(["lpips"]) else None

    def _diversity(self, decoded: Decoded, first: np.ndarray) -> dict[str, float]:
        """The mean LPIPS over all pairs of samples."""
        if self._lpips is None or self._lpips.too_small_for(first):
            return {}
        if not self._codec.is_random(decoded, self._realism):
            return {"diversity": 0.0}
        samples = [first] + [self._render(decoded, seed=seed) for seed in range(1, self._samples)]
        distances = [
            score["lpips"]
            for index, sample in enumerate(samples[:-1])
            for score in map(self._lpips.against(sample), samples[index + 1 :])
        ]
        return {"diversity": float(np.mean(distances))}


class Searches:
    """Keeps one picture's searched files, which its contenders at every realism share."""

    def __init__(self, codec: Codec, effort: int) -> None:
        codec.check_effort(effort)
        self.codec, self.effort = codec, effort
        self._original, self._files = np.zeros(0), dict[int, bytes]()

    def file(self, original: np.ndarray, level: int) -> bytes:
        if not np.array_equal(original, self._original):
            self._original, self._files = original, {}
        if level not in self._files:
            self._files[level] = self.codec.compress(original, level, effort=self.effort)
        return self._files[level]


class SearchContender(ModelContender):
    """Each level has a file of its own, which is slow to make and so is kept."""

    def __init__(self, searches: Searches, name: str, levels: Sequence[int] | None, realism: float | None) -> None:
        super().__init__(searches.codec, name, levels, diagnose=False, realism=realism)
        self._searches = searches
        self.description += f", effort {searches.effort}"
        self.about["effort"] = searches.effort

    def run(
        self, original: np.ndarray, settings: Mapping[Any, Earlier], truth: np.ndarray | None = None
    ) -> Iterator[Point]:
        for level, earlier in settings.items():
            data = earlier.file or self._searches.file(original, level)
            yield Point(len(data), self._render(_decode(self._codec, data)), {}, data)


class RealismContender:
    """One file, decoded at each realism. Each picture has its own seed: a few bits of code cannot supply one."""

    setting_name = "realism"

    def __init__(self, codec: Codec, name: str, realism: Sequence[float] | None = None) -> None:
        self._codec, self.name, self.description = codec, name, describe(codec)
        self.about: dict[str, Any] = {"loss_metrics": codec.model.loss_metrics}
        self.settings: Sequence[float] = sorted(set(realism or (0.0, float(codec.model.arch.has_generator))))
        for value in self.settings:
            codec.check_realism(value)

    def run(self, original: np.ndarray, settings: Iterable[Any], truth: np.ndarray | None = None) -> Iterator[Point]:
        codec = self._codec
        side: dict[str, Any] = {codec.model.arch.side: truth} if codec.model.arch.side else {}
        data = codec.compress(original, **side)
        decoded = _decode(codec, data)
        rates = {"payload_bits": decoded.latents.payload_bits}
        if decoded.latents.side_bits is not None:
            rates["side_bits"] = decoded.latents.side_bits
        for realism in settings:
            pixels = codec.render(decoded, seed=zlib.crc32(original.tobytes()), realism=realism)
            yield Point(len(data), pixels, rates | {"mse": float(np.mean(np.square(pixels / 255 - original / 255)))})


def describe(codec: Codec) -> str:
    # Not the fingerprint, which a model shares with those tuned from it.
    return f"sic_jax, model with SHA-256 {hashlib.sha256(model_file.to_bytes(codec.model)).hexdigest()[:16]}…"


def _decode(codec: Codec, data: bytes) -> Decoded:
    """A file that was just written needs no limit."""
    return codec.decode(data, max_pixels=MAX_PIXELS)


def _timed(function: Callable[..., T], *arguments: object) -> tuple[T, float]:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start
