"""JAX's own `mesh_utils` arranges stand-ins that have the attributes of real devices."""

import dataclasses
import itertools

import pytest

from sic_jax import SicError
from sic_jax.training.sharding import arrange


@dataclasses.dataclass(frozen=True)
class Device:
    id: int
    platform: str
    device_kind: str
    slice_index: int
    coords: tuple[int, int, int]
    core_on_chip: int = 0
    process_index: int = 0


def devices(platform, kind, slices, grid):
    places = itertools.product(range(slices), itertools.product(*map(range, grid)))
    return [Device(number, platform, kind, *place) for number, place in enumerate(places)]


GPU_NODES = devices("gpu", "NVIDIA H100 80GB HBM3", 3, (4, 1, 1))


@pytest.mark.parametrize("fsdp", [1, 2, 4])
@pytest.mark.parametrize(
    "given",
    [
        GPU_NODES,
        devices("tpu", "TPU v6 lite", 1, (4, 4, 1)),
        devices("tpu", "TPU v5 lite", 2, (4, 8, 1)),
        devices("tpu", "TPU v4", 2, (2, 2, 4)),
    ],
)
def test_every_device_has_a_place_and_fsdp_stays_inside_a_slice(given, fsdp):
    grid = arrange(given, fsdp)
    assert grid.shape == (len(given) // fsdp, fsdp)
    assert set(grid.flat) == set(given)
    assert all(len({device.slice_index for device in row}) == 1 for row in grid)


@pytest.mark.parametrize(
    ("given", "fsdp", "cause"), [(GPU_NODES, 6, "each slice or node, 4"), (GPU_NODES[1:], 1, "3, 4")]
)
def test_an_impossible_mesh_is_named(given, fsdp, cause):
    with pytest.raises(SicError, match=cause):
        arrange(given, fsdp)
