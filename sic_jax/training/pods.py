"""Cloud TPU's slices by name, as devices that a program can be compiled for. Importing this loads no JAX."""

import dataclasses
import importlib.util
import math
import os
import re
from typing import Any

from sic_jax.errors import SicError

# For each generation: the cores that its names count for one chip, the axes of its grid, and the most chips.
_GENERATIONS = {"v4": (2, 3, 2048), "v5e": (1, 2, 256), "v5p": (2, 3, 4096), "v6e": (1, 2, 256)}


@dataclasses.dataclass(frozen=True)
class Pod:
    generation: str
    grid: tuple[int, ...]
    slices: int = 1

    @staticmethod
    def named(name: str, slices: int = 1) -> "Pod":
        """From gcloud's accelerator type, such as v5litepod-16, which is also called v5e-16."""
        match = re.fullmatch(r"(\w+)-([0-9]{1,5})", name.replace("v5litepod", "v5e"))
        if not match or match[1] not in _GENERATIONS:
            raise SicError(f"unknown pod {name}: name one such as v4-32, v5e-16, v5p-8 or v6e-16")
        cores, axes, most = _GENERATIONS[match[1]]
        grids = [(1, 1)] * (axes == 2) + [grid := (2, 2, 1)[:axes]]
        while math.prod(grid) < most:
            grids.append(grid := tuple(sorted((2 * min(grid), *sorted(grid)[1:]))))
        by_size = {cores * math.prod(grid): grid for grid in grids}
        if int(match[2]) not in by_size:
            raise SicError(f"unknown pod {name}: {match[1]} comes in the sizes {', '.join(map(str, by_size))}")
        return Pod(match[1], by_size[int(match[2])], slices)

    def environment(self) -> dict[str, str]:
        """What must be set before JAX is imported, for the TPU's library to compile without a TPU."""
        family = self.generation.replace("v5e", "v5litepod")
        return {
            "JAX_PLATFORMS": "cpu",
            "SIC_PRESETS_FOR": "tpu",
            "JAX_ENABLE_COMPILATION_CACHE": "false",  # Without chips, what it keeps cannot be read again.
            "TPU_SKIP_MDS_QUERY": "1",  # It would otherwise ask the network for a cloud's metadata server.
            "TPU_ACCELERATOR_TYPE": f"{family}-{_GENERATIONS[self.generation][0] * math.prod(self.grid)}",
            "TPU_WORKER_HOSTNAMES": "localhost",
            "ALLOW_MULTIPLE_LIBTPU_LOAD": "1",  # Its lock is for real chips.
        }

    def require_compiler(self) -> None:
        if not os.environ.get("TPU_LIBRARY_PATH") and importlib.util.find_spec("libtpu") is None:
            raise SicError('this needs the TPU\'s compiler, for Linux on x86-64: run `pip install "jax[tpu]"`')

    def devices(self) -> list[Any]:
        os.environ.update(self.environment())
        from jax.experimental import topologies

        options: dict[str, Any] = {"num_slices": self.slices} if self.slices > 1 else {}
        if self.generation == "v4":
            options["chip_config_name"] = "megacore"  # Both cores as one device, as Cloud TPU has them.
        if self.grid == (1, 1):
            options["chips_per_host_bounds"] = (1, 1, 1)
        name = f"{self.generation}:{'x'.join(map(str, self.grid))}"
        return topologies.get_topology_desc(name, "tpu", **options).devices
