"""The bundled model's decoding beside AVIF's and JPEG XL's, warm, at 768×512 and at about equal bytes.

python -m benchmarks.decoding_rivals
"""

import functools

from benchmarks.timing import in_turns, photo, timed
from sic_jax import Codec
from sic_jax.evaluation.classical import CODECS


def main() -> None:
    pixels, codec = photo(768, 512), Codec.load()
    data = codec.compress(pixels, codec.model.arch.usual_level)
    jobs = {f"Ours | {len(data):,}": timed(functools.partial(codec.decompress, data))}
    for rival in (CODECS["avif-best"], CODECS["jxl"]):
        file = rival.nearest(pixels, len(data))
        jobs[f"{rival.name} | {len(file):,}"] = timed(functools.partial(rival.decode, file, pixels.shape))
    print("| Codec | Bytes | Milliseconds |")
    for name, seconds in in_turns(jobs, 15).items():
        print(f"| {name} | {1000 * seconds:.1f} |")


if __name__ == "__main__":
    main()
