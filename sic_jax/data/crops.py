"""The Grain pipeline: an endless, shuffled stream of crops in which example n depends only on n and the seed."""

import math
import threading
import warnings
from collections.abc import Generator, Sequence

import grain
import numpy as np
from PIL import Image

from sic_jax.data.augmentation import augment
from sic_jax.data.graphics import with_graphics
from sic_jax.data.shards import StorageError
from sic_jax.data.sources import Source
from sic_jax.data.stream import Rows
from sic_jax.errors import SicError, SicWarning

_NAMED_SKIPS = 10
_REPLACEMENT_TRIES = 100


class Crops:
    """Square uint8 crops of `size`. A share `resized` of them are larger squares, scaled down.

    `augmented` is the share that `augment` takes; at 0, crops are not even mirrored. A share `graphics` get text
    and shapes.

    A picture that is broken or too small is replaced by another, chosen by the example's own generator, so
    hosts need not agree on which pictures are usable. Up to `cache_bytes` of decoded pictures are kept.
    """

    def __init__(
        self,
        source: Source,
        size: int,
        seed: int,
        resized: float = 0.0,
        cache_bytes: int = 0,
        threads: int = 2,
        augmented: float = 0.0,
        graphics: float = 0.0,
    ) -> None:
        self._augmented, self._graphics = augmented, graphics
        self._source, self._size, self._resized, self._threads = source, size, resized, threads
        self._cache: dict[int, np.ndarray] = {}
        self._cache_room = cache_bytes
        self._unusable: dict[int, str] = {}
        self._lock = threading.Lock()
        self._warn = False
        fallback = next((index for index in range(len(source)) if self._read(index) is not None), None)
        if fallback is None:
            reason = next(iter(self._unusable.values()), "it is empty")
            raise SicError(f"none of the {len(source)} pictures in data.train can be used: {reason}")
        self._fallback = fallback
        self._unusable.clear()  # They are named when the stream meets them.
        self._warn = True
        self._examples = grain.MapDataset.range(len(source)).seed(seed).shuffle().repeat().random_map(self._crop)

    def __len__(self) -> int:
        return len(self._source)

    @property
    def skipped(self) -> int:
        return len(self._unusable)

    def batches(self, first_step: int, batch_size: int, rows: Sequence[int]) -> Generator[Rows, None, None]:
        """This host's `rows` of each global batch from `first_step` on."""

        def example(number: int) -> Rows:
            step, row = divmod(number, len(rows))
            return self._examples[(first_step + step) * batch_size + rows[row]]

        options = grain.ReadOptions(num_threads=self._threads, prefetch_buffer_size=3 * len(rows))
        stream = iter(grain.MapDataset.range(2**48).map(example).to_iter_dataset(options).batch(len(rows)))
        try:
            yield from stream
        finally:
            stream.close()

    def sample(self, count: int) -> np.ndarray:
        """The pixels of the first `count` examples, the same on every host."""
        return np.stack([self._examples[index]["pixels"] for index in range(count)])

    def _load(self, index: int) -> np.ndarray:
        return self._source.read(index)

    def _example(self, pixels: np.ndarray, rng: np.random.Generator) -> Rows:
        crop = random_crop(pixels, self._size, self._resized, rng)
        if self._augmented:
            crop = augment(crop, self._augmented, rng)
        return {"pixels": with_graphics(crop, rng) if self._graphics and rng.random() < self._graphics else crop}

    def _crop(self, index: int, rng: np.random.Generator) -> Rows:
        pixels = self._read(index)
        for attempt in range(_REPLACEMENT_TRIES + 1):
            if pixels is not None:
                return self._example(pixels, rng)
            last = attempt == _REPLACEMENT_TRIES - 1
            pixels = self._read(self._fallback if last else int(rng.integers(len(self._source))))
        raise SicError(f"data.train can no longer be read: {self._unusable[self._fallback]}")

    def _read(self, index: int) -> np.ndarray | None:
        if index in self._cache or index in self._unusable:
            return self._cache.get(index)
        try:
            pixels = self._load(index)
            if min(pixels.shape[:2]) < self._size:
                raise SicError(f"{self._source.name(index)} is smaller than data.crop_size, {self._size}")
        except StorageError:
            raise
        except SicError as error:
            with self._lock:
                if self._warn and index not in self._unusable and self.skipped < _NAMED_SKIPS:
                    warnings.warn(f"skipped: {error}", SicWarning, stacklevel=1)
                self._unusable[index] = str(error)
            return None
        with self._lock:
            if index not in self._cache and pixels.nbytes <= self._cache_room:
                self._cache[index] = np.ascontiguousarray(pixels)
                self._cache_room -= pixels.nbytes
        return pixels


def random_crop(pixels: np.ndarray, size: int, resized: float, rng: np.random.Generator) -> np.ndarray:
    """With probability `resized`, the side is log-uniform between `size` and the picture's shorter side."""
    height, width = pixels.shape[:2]
    side = size
    if rng.random() < resized:
        side = round(size * math.exp(rng.random() * math.log(min(height, width) / size)))
    top, left = rng.integers(height - side + 1), rng.integers(width - side + 1)
    crop = pixels[top : top + side, left : left + side]
    if side == size:
        return crop.copy()  # A view would keep the whole picture alive in the prefetch buffer.
    return np.asarray(Image.fromarray(crop).resize((size, size), Image.Resampling.BICUBIC))
