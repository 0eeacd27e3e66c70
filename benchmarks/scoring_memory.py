"""The peak memory of `sic eval` on one 2048×1365 picture, with DISTS among its metrics. Target: under 6 GB.

python benchmarks/scoring_memory.py [ARGS for sic eval, such as --model FILE]
"""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from sic_jax.cli import app
from sic_jax.data.sources import open_source
from sic_jax.pictures import images

TARGET_GB = 6


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        photo = Image.fromarray(open_source("bundled:eval").read(0)).resize((2048, 1365))
        images.write(Path(folder, "large.png"), np.asarray(photo))
        status = app.main(["eval", folder, "--codecs", "jpeg", "--qualities", "50", "-o", folder, *sys.argv[1:]])
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"peak memory {peak:.2f} GB; target under {TARGET_GB} GB")
    return status or int(peak >= TARGET_GB)


if __name__ == "__main__":
    sys.exit(main())
