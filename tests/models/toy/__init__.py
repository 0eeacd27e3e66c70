"""A whole family outside the package, and the smallest example of one: each 16×16 block becomes a few bytes."""

import dataclasses
import zlib

import numpy as np

from sic_jax.coding.exact.layout import latent_size
from sic_jax.coding.runtime.tiling import padded
from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.family import Family, Kind
from sic_jax.contracts.scheme import Latents, Scheme
from sic_jax.pictures import images


@dataclasses.dataclass(frozen=True)
class ToyArchitecture(Architecture):
    kind = "toy"

    channels: int = 8


class ToyScheme(Scheme):
    def encode(self, rgb, side):
        y = self.run("analyse", padded(rgb) / np.float32(255))
        yield b""
        yield zlib.compress(np.rint(y).astype(np.int8).tobytes())

    def decode(self, base, chunks, height, width):
        y = np.frombuffer(zlib.decompress(chunks[0]), np.int8).reshape(*latent_size(height, width), -1)
        return Latents(y.astype(np.int32), y.astype(np.float32), 8 * len(chunks[0]))

    def render(self, latents, wanted):
        return images.to_uint8(self.run("synthesise", latents.y_hat))[: wanted.height, : wanted.width]


FAMILY = Family(
    kinds=[Kind(ToyArchitecture, ToyScheme, f"{__name__}.network:ToyNetworks")],
    recipes={"toy": f"{__name__}.objective:RECIPE"},
)
