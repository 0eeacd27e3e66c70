"""The devices that a run has: their names, and the settings that suit them."""

import dataclasses
import os
import warnings
from collections import Counter
from typing import Any, TypeVar

import jax

from sic_jax import devices
from sic_jax.contracts.settings import RunSettings
from sic_jax.errors import SicWarning

S = TypeVar("S", bound=RunSettings)

# Older cards have no units for bfloat16.
_AMPERE = 8
# The cores that are left to drive the devices and write checkpoints, and the most that read pictures.
_RESERVED_CORES, _MOST_READERS = 2, 32
_REMEDIES = {
    "gpu": ("an NVIDIA card", 'run `pip install ".[cuda]"`, and see that `nvidia-smi` works'),
    "tpu": ("a TPU", 'run `pip install ".[tpu]"`, and see that no other process holds it'),
}


def describe() -> str:
    """Such as "8 × NVIDIA H100 80GB HBM3 in 2 processes". It warns of an accelerator that JAX cannot use."""
    if jax.default_backend() == "cpu" and (idle := devices.attached()) != "cpu":
        name, remedy = _REMEDIES[idle]
        message = f"this machine has {name} that JAX cannot use, so the CPU will train: {remedy}"
        warnings.warn(message, SicWarning, stacklevel=2)
    kinds = Counter("CPU" if device.platform == "cpu" else device.device_kind for device in jax.devices())
    names = " and ".join(f"{count} × {kind}" for kind, count in kinds.items())
    return names + (f" in {jax.process_count()} processes" if jax.process_count() > 1 else "")


def suited(settings: S, device: Any = None) -> S:
    """`settings`, with what they leave to the device filled in. By default that is this process's first.

    A workdir stores them as they were asked for, so a run that moves to another device chooses again.
    """
    device, compute, data = device or jax.local_devices()[0], settings.compute, settings.data
    if compute.dtype == "auto":
        # A TPU rounds the factors of float32 products to bfloat16 by itself.
        major = str(getattr(device, "compute_capability", "")).partition(".")[0]
        compute = dataclasses.replace(
            compute, dtype="bfloat16" if major.isdigit() and int(major) >= _AMPERE else "float32"
        )
    if not data.processes:
        readers = min(_cores() - _RESERVED_CORES, _MOST_READERS)
        data = dataclasses.replace(data, processes=1 if device.platform == "cpu" else max(readers, 1))
    return settings.replace(compute=compute, data=data)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
