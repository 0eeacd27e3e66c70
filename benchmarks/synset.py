"""Draws the README's picture: samples of one synset of sic-1, and four levels of the file, for a photo it has not seen.

python -m benchmarks.synset OUT.png
"""

import argparse

from sic_jax import Codec
from sic_jax.data.sources import open_source
from sic_jax.evaluation import contact_sheet
from sic_jax.pictures import images

_LEVELS = (1, 6, 11, 16)
_CROP = slice(24, 280), slice(90, 394)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("out")
    out, pixels = parser.parse_args().out, open_source("bundled:eval").read(0)[_CROP]
    images.write(out, contact_sheet.draw_with_samples(Codec.load("bundled:sic-1"), pixels, _LEVELS))


if __name__ == "__main__":
    main()
