"""Runs of the toy family, whose step compiles at once. As a module, this is `sic train` with that family listed."""

import sys

from sic_jax.cli import app
from sic_jax.codec import families
from tests.runs import ROOT, STEPS

WITH_TOY = [*families.FAMILIES, "tests.models.toy"]
_KEYS = f"num_steps={STEPS}", "log_every=1", "data.eval=", "model.channels=40", "compute.quick_compile=true"
TOY = (f"--config={ROOT}/tests/models/toy/config.py", *(f"--config.{key}" for key in _KEYS))
TRAIN_TOY = (sys.executable, "-m", __spec__.name)

if __name__ == "__main__":
    families.FAMILIES = WITH_TOY
    sys.exit(app.main(["train", *sys.argv[1:]]))
