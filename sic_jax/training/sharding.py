"""The device mesh, and where the batch and the state live on it."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import mesh_utils, multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sic_jax.errors import SicError

AXES = ("data", "fsdp")
# Gathering a smaller array costs more than keeping a copy of it on every device.
_SMALLEST_SHARDED = 1024


def arrange(devices: Sequence[Any], fsdp: int) -> np.ndarray:
    """The devices as a grid [data, fsdp], each of whose rows lies within one slice.

    A slice is a set of devices with fast links: a TPU slice, or a node of GPUs. Only gradients cross between slices.
    """
    sizes = _slice_sizes(devices)
    if sizes[0] != sizes[-1]:
        raise SicError(f"every slice or node needs the same number of devices, and they have {sizes}")
    if sizes[0] % fsdp:
        where = " in each slice or node" if len(sizes) > 1 else ""
        raise SicError(f"compute.fsdp is {fsdp}, which does not divide the number of devices{where}, {sizes[0]}")
    # Without splitting, `fsdp` would have to be a whole side of a TPU's grid of chips.
    shape = (sizes[0] // fsdp, fsdp)
    if len(sizes) == 1:
        return mesh_utils.create_device_mesh(shape, devices, allow_split_physical_axes=True)
    return mesh_utils.create_hybrid_device_mesh(shape, (len(sizes), 1), devices, allow_split_physical_axes=True)


def possible_fsdp(fsdp: int) -> int:
    """The largest part of `fsdp` that the attached devices allow."""
    return math.gcd(fsdp, *_slice_sizes(jax.devices()))


def _slice_sizes(devices: Sequence[Any]) -> list[int]:
    return sorted(Counter(getattr(device, "slice_index", 0) for device in devices).values())


class Layout:
    """A mesh of `devices`, by default all. The batch is split over both axes, and the state over `fsdp`."""

    def __init__(self, fsdp: int = 1, devices: Sequence[Any] | None = None) -> None:
        self.mesh = Mesh(arrange(devices or jax.devices(), fsdp), AXES)
        self.platform: str = self.mesh.devices.flat[0].platform
        self.replicated = NamedSharding(self.mesh, PartitionSpec())
        self.batch = NamedSharding(self.mesh, PartitionSpec(AXES))

    def state(self, tree: Any) -> Any:
        """A sharding for each array: its longest axis that `fsdp` divides is split."""
        parts = self.mesh.shape["fsdp"]

        def sharding(leaf: Any) -> NamedSharding:
            axes = [axis for axis, size in enumerate(leaf.shape) if size % parts == 0]
            if parts == 1 or not axes or math.prod(leaf.shape) < _SMALLEST_SHARDED:
                return self.replicated
            longest = max(axes, key=leaf.shape.__getitem__)
            return NamedSharding(self.mesh, PartitionSpec(*[None] * longest, "fsdp"))

        return jax.tree.map(sharding, tree)

    def check_batch(self, batch_size: int, parts: int) -> None:
        """Refuses a batch that the devices cannot share equally, when it is taken in so many parts."""
        count = self.mesh.size
        if batch_size % (count * parts):
            divisor = f"the {count} devices" if parts == 1 else f"{count} device(s) × compute.accumulate of {parts}"
            raise SicError(f"batch_size is {batch_size}, which cannot be divided among {divisor}")

    def host_rows(self, batch_size: int) -> list[int]:
        """The rows of a global batch that this host's devices hold."""
        slices = self.batch.addressable_devices_indices_map((batch_size,)).values()
        return sorted({row for index in slices if index for row in range(batch_size)[index[0]]})

    def put_batch(self, rows: np.ndarray) -> jax.Array:
        """This host's rows as part of a global array."""
        return jax.make_array_from_process_local_data(self.batch, rows)


def put(tree: Any, shardings: Any) -> Any:
    """Places host arrays, which every host has in full."""

    def place(leaf: Any, sharding: NamedSharding) -> jax.Array:
        value = np.asarray(leaf)
        # The copy matters on a CPU, where a donated array could otherwise overwrite the caller's memory.
        return jax.make_array_from_callback(value.shape, sharding, lambda index: np.array(value[index]))

    return jax.tree.map(place, tree, shardings)


def first_hosts(value: Any) -> Any:
    """What the first host gave. All hosts must call it."""
    return multihost_utils.broadcast_one_to_all(value) if jax.process_count() > 1 else value


def fetch(tree: Any) -> Any:
    """Copies arrays to NumPy on every host. All hosts must call it."""
    if jax.process_count() > 1:
        tree = multihost_utils.process_allgather(tree, tiled=True)
    return jax.tree.map(np.array, tree)
