"""Time and peak memory of `sic compress` with the flags that make it search.

python -m benchmarks.slow_encoding
"""

import argparse
import os
import tempfile

from PIL import Image

from benchmarks.large_pictures import SIC, measure
from benchmarks.timing import photo

SIZES = ((768, 512), (1897, 1265))
FLAGS = ("--effort 0", "--effort 5", "--quality 80")


def main() -> None:
    argparse.ArgumentParser(description=__doc__, allow_abbrev=False).parse_args()
    print("| Size | Flag | Seconds | GB |")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder  # So that programs which earlier runs compiled save no time.
        source, target = f"{folder}/in.ppm", f"{folder}/out.sic"
        for width, height in SIZES:
            Image.fromarray(photo(width, height)).save(source)
            for flag in FLAGS:
                seconds, peak = measure([*SIC, "compress", source, target, "-f", *flag.split()])
                print(f"| {width}×{height} | {flag} | {seconds:.1f} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
