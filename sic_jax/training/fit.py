"""What a run's steps take of each device, by the compiler's count, and what to change if that is too much."""

import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from sic_jax.codec import families
from sic_jax.contracts.model import Model
from sic_jax.errors import SicError
from sic_jax.layers.kernels.targets import tracing_for
from sic_jax.training import hardware, parents, run
from sic_jax.training.inputs import batch_shapes
from sic_jax.training.settings import Settings
from sic_jax.training.sharding import Layout
from sic_jax.training.trainer import Trainer

_UNITS = {"K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}


class Cost(NamedTuple):
    """Of one update on one device. `compiled` is None if the compiler refused it for its memory."""

    network: str
    memory: float  # Bytes at the peak, with the other networks' state. Infinite if the compiler gave no figure.
    compiled: Any

    @property
    def flops(self) -> float:
        return self.compiled.cost_analysis()["flops"]

    @property
    def moved(self) -> float:
        """Bytes that its operations read and write."""
        return self.compiled.cost_analysis()["bytes accessed"]


def blank_model(settings: Settings) -> Model:
    """Stands in for the model that a config will train, in a stage that starts from it."""
    arch = getattr(settings, "model", None)
    if arch is None:
        raise SicError("--after must name a config that has a network of its own")
    shapes = families.networks(arch).param_shapes()
    return Model(arch, jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes), {})


class Plan:
    """A config on devices that need not exist. No data is opened, and nothing is run."""

    def __init__(self, settings: Settings, devices: Sequence[Any], parent: Model | None = None) -> None:
        settings = hardware.suited(settings, devices[0])
        self._settings, self._devices, self._layout = settings, devices, Layout(settings.compute.fsdp, devices)
        self._layout.check_batch(settings.batch_size, settings.compute.accumulate)
        self._parent = parent or parents.read_parent(settings)
        self._trainer = Trainer(run.make_objective(settings, self._parent), settings, self._layout)

    def costs(self) -> Iterator[Cost]:
        """Compiles each update in turn."""
        state = self._trainer.abstract_state()
        for network, lowered in self._lowered():
            # The step's own arguments are in the compiler's count, but for those that it does not use.
            others = _bytes([each for name, each in state.items() if name != network])
            try:
                compiled = lowered.compile()
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                used = re.search(r"(?:Used |temporaries \()([\d.]+)([KMGT])", str(error))
                yield Cost(network, others + float(used[1]) * _UNITS[used[2]] if used else math.inf, None)
                continue
            use = compiled.memory_analysis()
            results = use.output_size_in_bytes - use.alias_size_in_bytes
            own = use.argument_size_in_bytes + results + use.temp_size_in_bytes + use.generated_code_size_in_bytes
            yield Cost(network, others + own, compiled)

    def remedies(self, needed: float, limit: float) -> list[str]:
        """Flags that lower the memory, with those that leave the result alone first."""
        settings, compute, found = self._settings, self._settings.compute, []
        rows = settings.batch_size // len(self._devices)
        if more := [parts for parts in range(compute.accumulate + 1, rows + 1) if rows % parts == 0]:
            # Nearly all of the memory holds feature maps, and so is in proportion to a part's size.
            enough = next((parts for parts in more if needed * compute.accumulate / parts < 0.9 * limit), more[-1])
            found.append(f"compute.accumulate={enough}")
        if not compute.remat and self._is_changed_by(remat=True):
            found.append("compute.remat=true")
        in_slice = len(self._devices) // len({getattr(device, "slice_index", 0) for device in self._devices})
        if compute.fsdp < in_slice and _bytes(self._trainer.abstract_state()) > 0.05 * limit:
            found.append(f"compute.fsdp={in_slice}")
        if compute.dtype == "float32" and self._is_changed_by(dtype="bfloat16"):
            found.append("compute.dtype=bfloat16")
        if rows > 1:
            found.append(f"batch_size={rows // 2 * len(self._devices)}")
        if batch_shapes(settings)["pixels"].shape[1] == settings.data.crop_size > 64:
            found.append(f"data.crop_size={max(settings.data.crop_size // 128 * 64, 64)}")
        return [f"--config.{flag}" for flag in found]

    def _lowered(self) -> list[tuple[str, Any]]:
        with tracing_for(self._layout.platform):
            calls = self._trainer.abstract_calls(batch_shapes(self._settings))
            return [(update.network, step.lower(*arguments)) for update, step, arguments in calls]

    def _is_changed_by(self, **compute: Any) -> bool:
        """Not every network has a use for each `compute` key."""
        settings = self._settings.replace(compute=dataclasses.replace(self._settings.compute, **compute))
        try:
            other = Plan(settings, self._devices, self._parent)
        except SicError:
            return False
        return any(a.as_text() != b.as_text() for (_, a), (_, b) in zip(self._lowered(), other._lowered(), strict=True))


def _bytes(tree: Any) -> int:
    """Of one device's share."""
    return sum(math.prod(x.sharding.shard_shape(x.shape)) * x.dtype.itemsize for x in jax.tree.leaves(tree))
