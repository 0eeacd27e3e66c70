"""What one step of the `paper` preset costs on each device, from XLA's analysis of the compiled program.

    python benchmarks/scaling.py --devices 8 --samples 1 5 [--config.KEY=VALUE ...]

The devices are simulated on the CPU, and nothing is run. The step time is a prediction for a TPU v5e.
"""

import argparse
import math
import re
from collections import Counter

import jax
import numpy as np

from sic_jax.training import config, run
from sic_jax.training.sharding import Layout
from sic_jax.training.step import Clock
from sic_jax.training.trainer import Trainer

# Google's figures for one v5e chip: the bfloat16 peak, and 1,600 Gbit/s to its neighbours.
PEAK_FLOPS = 197e12
LINK_BYTES_PER_SECOND = 200e9
# An assumption, not a measurement.
UTILISATION = 0.3

_COLLECTIVE = re.compile(r" = (.*?) (all-reduce|all-gather|reduce-scatter|all-to-all|collective-permute)(?:-start)?\(")
_ARRAY = re.compile(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]")


def collective_bytes(program: str) -> Counter[str]:
    """The size of the results of each kind of collective, on one device."""
    total: Counter[str] = Counter()
    for result, kind in _COLLECTIVE.findall(program):
        for bits, shape in _ARRAY.findall(result):
            total[kind] += int(bits or 8) // 8 * math.prod(int(size) for size in shape.split(",") if size)
    return total


def analyse(flags: list[str]) -> str:
    settings = config.override(config.load("sic:paper").config, flags)
    layout, side = Layout(settings.compute.fsdp), settings.data.crop_size
    trainer = Trainer(run.make_objective(settings, None), settings, layout)
    batch = {"pixels": jax.ShapeDtypeStruct((settings.batch_size, side, side, 3), np.uint8, sharding=layout.batch)}
    clock = Clock(np.uint32(0), np.int32(0), np.float32(0))
    lowered = trainer.steps[0].lower(trainer.abstract_state()["codec"], {}, trainer.constants, batch, clock)
    # With no library calls, every product is visible to the cost analysis.
    compiled = lowered.compile({"xla_cpu_experimental_ynn_fusion_type": "", "xla_backend_optimization_level": 0})

    flops, memory = compiled.cost_analysis()["flops"], compiled.memory_analysis()
    moved = collective_bytes(compiled.as_text())
    # A ring passes each byte of an all-reduce twice.
    seconds = flops / (UTILISATION * PEAK_FLOPS) + (moved.total() + moved["all-reduce"]) / LINK_BYTES_PER_SECOND
    cells = (
        jax.device_count(),
        settings.batch_size,
        settings.loss.samples,
        f"{flops / 1e12:.2f}",
        f"{memory.argument_size_in_bytes / 1e9:.2f}",
        f"{memory.temp_size_in_bytes / 1e9:.1f}",
        ", ".join(f"{kind} {size / 1e6:.0f}" for kind, size in moved.most_common()),
        f"{1000 * seconds:.0f}",
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--devices", type=int, default=8)
    parser.add_argument("--samples", type=int, nargs="+", default=[1, 5])
    args, overrides = parser.parse_known_args()
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", args.devices)
    flags = [f"--config.batch_size={max(16, args.devices)}", f"--config.compute.fsdp={min(8, args.devices)}"]
    print("| Devices | Batch | M | TFLOP | State, GB | Temporaries, GB | Collectives, MB | Predicted step, ms |")
    for samples in args.samples:
        print(analyse([*flags, f"--config.loss.samples={samples}", *overrides]), flush=True)


if __name__ == "__main__":
    main()
