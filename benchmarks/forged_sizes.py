"""How soon a small file that claims a large picture is refused, for each kind of model, under a cap on memory.

python -m benchmarks.forged_sizes [NAME ...]
"""

import resource
import sys
import time

from sic_jax import SicError
from tests import forged, golden

_SIZES = (1024, 1024), (5600, 5600), (10950, 10950), (65535, 480), (65535, 1830), (1830, 65535)
_CAP = 2**30


def main() -> None:
    print("| Model | Files | Largest, in bytes | Most seconds of CPU | For |")
    for name in sys.argv[1:] or [each for each in golden.NAMES + golden.BUNDLED if each != "label"]:
        (codec := golden.codec(name)).decode(golden.data(name))
        found = []
        for size in _SIZES:
            for form, data in forged.files(name, *size).items():
                with open("/proc/self/statm") as status:
                    held = int(status.read().split()[0]) * resource.getpagesize()
                resource.setrlimit(resource.RLIMIT_AS, (held + _CAP, resource.RLIM_INFINITY))
                start = time.process_time()
                try:
                    codec.decode(data)
                    outcome = "ACCEPTED"
                except SicError:
                    outcome = "refused"
                except MemoryError:
                    outcome = "OUT OF MEMORY"
                seconds = time.process_time() - start
                found.append((outcome != "refused", seconds, f"{size}, {form}: {outcome}", len(data)))
                resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
        _, seconds, worst, _ = max(found)
        print(f"| {name} | {len(found)} | {max(each[3] for each in found):,} | {seconds:.2f} | {worst} |", flush=True)


if __name__ == "__main__":
    main()
