"""Reads a picture and cuts one training example from it, in a thread or in a process of its own."""

import math
import threading
from typing import Any

import numpy as np
from PIL import Image

from sic_jax.data.augmentation import augment
from sic_jax.data.graphics import with_graphics
from sic_jax.data.shards import StorageError
from sic_jax.data.sources import Source
from sic_jax.data.stream import Rows
from sic_jax.errors import SicError

_REPLACEMENT_TRIES = 100


class Cropper:
    """`Crops` describes the arguments."""

    def __init__(
        self, source: Source, size: int, resized: float, cache_bytes: int, augmented: float, graphics: float
    ) -> None:
        self._source, self._size, self._resized = source, size, resized
        self._augmented, self._graphics = augmented, graphics
        self._cache: dict[int, np.ndarray] = {}
        self._cache_bytes = self._cache_room = cache_bytes
        self._unusable: dict[int, str] = {}
        self._lock = threading.Lock()
        fallback = next((index for index in range(len(source)) if self._read(index) is not None), None)
        if fallback is None:
            reason = next(iter(self._unusable.values()), "it is empty")
            raise SicError(f"none of the {len(source)} pictures in data.train can be used: {reason}")
        self._fallback = fallback

    def __call__(self, index: int, rng: np.random.Generator) -> tuple[Rows, dict[int, str]]:
        """An example from that picture or from its replacement, and why each picture on the way was passed over."""
        passed: dict[int, str] = {}
        for attempt in range(_REPLACEMENT_TRIES + 1):
            if (pixels := self._read(index)) is not None:
                return self._example(pixels, rng), passed
            passed[index] = self._unusable[index]
            index = self._fallback if attempt == _REPLACEMENT_TRIES - 1 else int(rng.integers(len(self._source)))
        raise SicError(f"data.train can no longer be read: {self._unusable[self._fallback]}")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}, "_cache_room": self._cache_bytes, "_unusable": {}, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def _load(self, index: int) -> np.ndarray:
        return self._source.read(index)

    def _example(self, pixels: np.ndarray, rng: np.random.Generator) -> Rows:
        crop = random_crop(pixels, self._size, self._resized, rng)
        if self._augmented:
            crop = augment(crop, self._augmented, rng)
        return {"pixels": with_graphics(crop, rng) if self._graphics and rng.random() < self._graphics else crop}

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
