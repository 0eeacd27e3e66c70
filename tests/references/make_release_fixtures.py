"""Records what a release offered: its configs, their presets' values, and an interrupted workdir for each objective.

Run it with the release's checkout as the current folder. What it wrote for a release must never be written again.

    PYTHONPATH=. python PATH/TO/make_release_fixtures.py OUTPUT [OBJECTIVE ...]

To keep the repository small, a later release records only the objectives whose checkpoints are new.
"""

import hashlib
import json
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import safetensors.numpy

from sic_jax.training import config
from tests.runs import TRAIN, logged, signal_when

SIC = (sys.executable, "-c", "import sys; from sic_jax.cli import app; sys.exit(app.main())")
# The GAN stage's parent is gone when it resumes, as a user's may be.
COMMANDS = {
    "sic": ["--config=sic:tiny"],
    "sic_gan": ["--config=sic_gan:tiny", "--config.init_from=parent.safetensors"],
    "bitplane": ["--config=sic_bitplane:tiny"],
    "adaptive": ["--config=sic_adaptive:tiny"],
    "baseline": ["--config=regularizer:tiny"],
    "label": ["--config=conditional_mnist:tiny"],
    "segmentation": ["--config=conditional_segmentation:tiny"],
    "judge": ["--config=conditional_mnist:classifier", "--config.num_steps=40", "--config.log_every=1"],
}
# Late enough for the conditional runs to be in their last stage.
STOP_AFTER = {"label": 13, "segmentation": 12}


def digest(model_file):
    """Of the trained weights. Export derives photo-2's matrices from those, with last bits that vary by processor."""
    tensors = safetensors.numpy.load_file(model_file)
    names = [name for name in sorted(tensors) if name.startswith("params/") and not name.startswith("params/matrices/")]
    return hashlib.sha256(b"".join(tensors[name].tobytes() for name in names)).hexdigest()


def interrupted(objective, flags, output):
    with tempfile.TemporaryDirectory() as folder:
        workdir, model = Path(folder, objective), Path(folder, "model.safetensors")
        command = [*TRAIN, *flags, f"--workdir={workdir}"]
        assert signal_when(command, lambda: len(logged(workdir)) >= STOP_AFTER.get(objective, 3), signal.SIGTERM) == 143
        subprocess.run([*SIC, "export", workdir, model], check=True)
        for events in workdir.glob("events.*"):  # Their names hold the machine's.
            events.rename(workdir / "events.out.tfevents.0.host")
        shutil.make_archive(output / objective, "xztar", workdir, owner="root", group="root")
        facts = {"flags": flags, "step": logged(workdir)[-1]["step"], "weights_sha256": digest(model)}
        if objective == "sic":
            shutil.copy(model, "parent.safetensors")
        subprocess.run(command, check=True)
        return facts | {"next_line": logged(workdir)[facts["step"]]}


if __name__ == "__main__":
    output = Path(sys.argv[1]).resolve()
    shutil.copytree("configs", output / "configs", ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    specs = [
        f"{file.stem}:{name}"
        for file in sorted(Path("configs").glob("*.py"))
        for name in config.load(str(file)).presets
    ]
    lines = [f"{json.dumps(spec)}: {json.dumps(config.load(spec).config.to_dict())}" for spec in specs]
    (output / "presets.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    runs = {
        objective: interrupted(objective, flags, output)
        for objective, flags in COMMANDS.items()
        if objective in (sys.argv[2:] or COMMANDS)
    }
    (output / "runs.json").write_text(json.dumps(runs, indent=1) + "\n")
