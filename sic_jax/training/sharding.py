"""The device mesh, and where the batch and the state live on it."""

import math
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from sic_jax.errors import SicError

AXES = ("data", "fsdp")
# Gathering a smaller array costs more than keeping a copy of it on every device.
_SMALLEST_SHARDED = 1024


class Layout:
    """A mesh of every device. The batch is split over both axes, and the state over `fsdp`."""

    def __init__(self, fsdp: int = 1) -> None:
        count = jax.device_count()
        if count % fsdp:
            raise SicError(f"compute.fsdp is {fsdp}, which does not divide the number of devices, {count}")
        self.mesh = jax.make_mesh((count // fsdp, fsdp), AXES, axis_types=(AxisType.Auto,) * 2)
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


def fetch(tree: Any) -> Any:
    """Copies arrays to NumPy on every host. All hosts must call it."""
    if jax.process_count() > 1:
        tree = multihost_utils.process_allgather(tree, tiled=True)
    return jax.tree.map(np.array, tree)
