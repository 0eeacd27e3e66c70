"""What a finished run shows: a picture of its levels, and the commands to try next."""

import shlex

import numpy as np

from sic_jax.codec import families
from sic_jax.codec.codec import Codec
from sic_jax.contracts.model import Model
from sic_jax.evaluation import contact_sheet
from sic_jax.pictures import images
from sic_jax.training.progress import say
from sic_jax.training.workdir import Workdir


def show(model: Model, pixels: np.ndarray, workdir: Workdir) -> None:
    """`pixels` is a picture of `data.eval`."""
    sheet = workdir.path / "levels.png"
    workdir.write(sheet, images.encode(contact_sheet.draw_with_samples(Codec(model), pixels)))
    say(f"Open {sheet} to see a picture of data.eval at each level.")
    if workdir.remote:
        return
    shipped = any(kind.architecture is type(model.arch) for family in families.shipped() for kind in family.kinds)
    flags = f"--model {shlex.quote(str(workdir.path))}" + ("" if shipped else " --plugin FILE")
    say("Next, try:")
    say(f"  sic compress photo.jpg photo.sic {flags}")
    say(f"  sic decompress photo.sic decoded.png {flags}")
    say(f"  sic eval PHOTOS {flags}")
