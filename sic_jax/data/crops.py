"""The Grain pipeline: an endless, shuffled stream of crops in which example n depends only on n and the seed."""

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np

from sic_jax.data.cropping import Cropper
from sic_jax.data.sources import Source
from sic_jax.data.stream import Rows
from sic_jax.errors import SicWarning
from sic_jax.workers import Worker

_NAMED_SKIPS = 10
# Grain's shuffle takes about 30 ms an epoch however few the pictures are, so a small set's orders come round again.
_FEW_PICTURES, _ORDERS = 256, 32
# Requests that wait for each process. With few, the processes would often find none.
_QUEUED = 8


class Crops:
    """Square uint8 crops of `size`. A share `resized` of them are larger squares, scaled down.

    `augmented` is the share that `augment` takes; at 0, crops are not even mirrored. A share `graphics` get text
    and shapes.

    A picture that is broken or too small is replaced by another, chosen by the example's own generator, so
    hosts need not agree on which pictures are usable. Up to `cache_bytes` of decoded pictures are kept.

    With several `processes`, `batches` reads in those and not in `threads`, and gives the same crops. The source must
    then be one that can be pickled.
    """

    _cropper_type = Cropper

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
        processes: int = 1,
    ) -> None:
        self._count, self._seed, self._threads = len(source), seed, threads
        self._processes = min(processes, len(source))
        room = cache_bytes // max(self._processes, 1)
        self._cropper = self._cropper_type(source, size, resized, room, augmented, graphics)
        self._unusable: set[int] = set()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return self._count

    @property
    def skipped(self) -> int:
        return len(self._unusable)

    def batches(self, first_step: int, batch_size: int, rows: Sequence[int]) -> Generator[Rows, None, None]:
        """This host's `rows` of each global batch from `first_step` on."""
        import grain

        def example(number: int) -> Rows:
            step, row = divmod(number, len(rows))
            return examples[(first_step + step) * batch_size + rows[row]]

        with contextlib.ExitStack() as stack:
            croppers: list[Any] = [self._cropper]
            threads, ahead = self._threads, 3 * len(rows)
            if self._processes > 1:
                croppers = [Worker(self._cropper, "reading pictures") for _ in range(self._processes)]
                for worker in croppers:
                    stack.callback(worker.close)
                threads = _QUEUED * self._processes
                ahead = max(ahead, 2 * threads)
            examples = self._examples(croppers)
            options = grain.ReadOptions(num_threads=threads, prefetch_buffer_size=ahead)
            batches = grain.MapDataset.range(2**48).map(example).to_iter_dataset(options).batch(len(rows))
            if self._processes > 1:  # Stacking a batch would otherwise hold up the thread that drives the devices.
                batches = grain.experimental.ThreadPrefetchIterDataset(batches, prefetch_buffer_size=2)
            yield from stack.enter_context(contextlib.closing(iter(batches)))

    def sample(self, count: int) -> np.ndarray:
        """The pixels of the first `count` examples, the same on every host."""
        examples = self._examples([self._cropper])
        return np.stack([examples[index]["pixels"] for index in range(count)])

    def _examples(self, croppers: Sequence[Callable[..., tuple[Rows, dict[int, str]]]]) -> Any:
        import grain

        order = grain.MapDataset.range(len(self)).seed(self._seed).shuffle().repeat()
        period, picture = 2**62, order.__getitem__
        if len(self) < _FEW_PICTURES:
            period, picture = _ORDERS * len(self), functools.cache(picture)

        def crop(index: int, rng: np.random.Generator) -> Rows:
            # A picture always goes to the same process, so that no two cache it.
            rows, unusable = croppers[index % len(croppers)](index, rng)
            self._count_skips(unusable)
            return rows

        # Grain derives the crops' seed from the number of stages, so another stage would change every run's data.
        return grain.MapDataset.range(2**62).seed(self._seed).map(lambda n: n % period).map(picture).random_map(crop)

    def _count_skips(self, unusable: dict[int, str]) -> None:
        for index, reason in unusable.items():
            with self._lock:
                if index not in self._unusable and self.skipped < _NAMED_SKIPS:
                    warnings.warn(f"skipped: {reason}", SicWarning, stacklevel=1)
                self._unusable.add(index)
