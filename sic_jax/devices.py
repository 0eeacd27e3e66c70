"""What can be known and set about the devices before JAX starts. Nothing here imports JAX."""

import importlib.util
import os
import sys
from pathlib import Path

from sic_jax.errors import SicError

PLATFORMS = ("cpu", "gpu", "tpu")
_PLUGINS = {"gpu": "jax_plugins", "tpu": "libtpu"}
# The files of NVIDIA's driver: on Linux, in a container, and under WSL.
_CARD_FILES = ("/dev/nvidia0", "/dev/nvidiactl", "/dev/dxg")
_PCI = Path("/sys/bus/pci/devices")
# Google's number on that bus, and those of TPU v3, v4, v5p, v5e, v6e and 7x.
_TPU_VENDOR, _TPU_CHIPS = "0x1ae0", ("0x0027", "0x005e", "0x0062", "0x0063", "0x006f", "0x0076")


def expected() -> str:
    """Which of "cpu", "gpu" and "tpu" JAX will compute on, unless `SIC_PRESETS_FOR` names another.

    A config may ask this. `jax.default_backend()` would start JAX before the processes of a run have joined.
    """
    if chosen := os.environ.get("SIC_PRESETS_FOR"):
        if chosen not in PLATFORMS:
            raise SicError(f"SIC_PRESETS_FOR must be one of {', '.join(PLATFORMS)}, got {chosen!r}")
        return chosen
    return usable()


def usable() -> str:
    """The `attached` accelerator if JAX's plugin for it is installed, and otherwise "cpu"."""
    found = attached()
    return found if found != "cpu" and importlib.util.find_spec(_PLUGINS[found]) else "cpu"


def attached() -> str:
    """The accelerator that this machine has and the environment does not hide, usable or not; otherwise "cpu"."""
    if os.environ.get("JAX_PLATFORMS", "").partition(",")[0] == "cpu":
        return "cpu"
    if any(map(os.path.exists, _CARD_FILES)) and os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1"):
        return "gpu"
    for vendor in _PCI.glob("*/vendor"):
        if vendor.read_text().strip() == _TPU_VENDOR and vendor.with_name("device").read_text().strip() in _TPU_CHIPS:
            return "tpu"
    return "cpu"


def share_memory() -> None:
    """Makes JAX take a card's memory as it needs it. By default it takes 75 % at once, which a training run may hold.

    It must come before JAX's first use of a device. The user's own setting wins.
    """
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def forked() -> bool:
    """Whether this process was forked from one in which JAX had started. Any computation would then wait for ever."""
    return _forked


def refuse_if_forked(what: str) -> None:
    if _forked:
        raise SicError(
            f"{what} needs JAX, which cannot run in a process forked from one that has used it: "
            'start the workers with multiprocessing\'s "spawn" or "forkserver"'
        )


def _after_fork() -> None:
    global _forked
    # JAX has no public way to ask this that does not start it.
    _forked = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


_forked = False
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
