"""Butteraugli's 3-norm, from libjxl's own program."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from sic_jax.errors import SicError

SMALLEST_SIDE = 8


def program() -> str:
    found = shutil.which("butteraugli_main")
    if found is None:
        raise SicError(
            "butteraugli needs libjxl's butteraugli_main on the PATH: on Debian, apt install libjxl-devtools"
        )
    return found


def distance(original: np.ndarray, decoded: np.ndarray) -> float:
    """For uint8 sRGB [H, W, 3]. Lower is better."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("original.ppm", "decoded.ppm")]
        for path, pixels in zip(paths, (original, decoded), strict=True):
            Image.fromarray(pixels).save(path)
        command = [program(), *map(str, paths), "--pnorm", "3"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    found = re.search(r"^3-norm: (\d+\.?\d*)$", done.stdout, re.MULTILINE)
    if done.returncode or not found:
        cause = done.stderr.strip().rpartition("\n")[2] or "it printed no 3-norm"
        raise SicError(f"butteraugli_main failed: {cause}")
    return float(found[1])
