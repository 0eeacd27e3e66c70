"""Starting training runs and reading their logs."""

import json
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent
STEPS = 12
TINY = (f"--config={ROOT}/configs/sic.py:tiny", f"--config.num_steps={STEPS}")
TRAIN = (sys.executable, "-m", "sic_jax.main")


def logged(workdir):
    path = workdir / "metrics.jsonl"
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def losses(workdir, name="loss"):
    return [(line["step"], line[name]) for line in logged(workdir)]


def signal_when(command, condition, number):
    """Runs a command until the condition holds, sends it a signal, and returns its status."""
    with subprocess.Popen(command, cwd=ROOT) as process:
        try:
            deadline = time.monotonic() + 600
            while not condition():
                assert process.poll() is None, "the run ended before it could be interrupted"
                assert time.monotonic() < deadline
                time.sleep(0.002)
            process.send_signal(number)
            return process.wait(300)
        finally:
            process.kill()
