"""Checks that each install resolves to wheels wherever the manual says so: `python -m tests.platforms [INSTALL...]`.

It asks uv, because pip judges markers by its own machine.
"""

import os
import subprocess
import sys

from tests.runs import ROOT

PYTHONS = ["3.11", "3.12", "3.13", "3.14"]
LINUX, ARM_LINUX, MAC = "x86_64-manylinux_2_31", "aarch64-manylinux_2_31", "aarch64-apple-darwin"
INSTALLS = {
    "coding": (["requirements-coding.txt"], [LINUX, ARM_LINUX, MAC]),
    "full": (["pyproject.toml"], [LINUX, ARM_LINUX, MAC]),
    "cuda": (["pyproject.toml", "--extra=cuda"], [LINUX, ARM_LINUX]),
    "tpu": (["pyproject.toml", "--extra=tpu"], [LINUX]),
}


def resolves(requirements, platform, python):
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--only-binary=:all:", *requirements]
    command += [f"--python-platform={platform}", f"--python-version={python}"]
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    return subprocess.run(command, cwd=ROOT, env=env, stdout=subprocess.DEVNULL).returncode == 0


def main(names):
    failures = 0
    for name in names:
        requirements, platforms = INSTALLS[name]
        for platform in platforms:
            missing = [python for python in PYTHONS if not resolves(requirements, platform, python)]
            print(
                f"{name} on {platform}:", f"not with Python {', '.join(missing)}" if missing else "resolves", flush=True
            )
            failures += len(missing)
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or INSTALLS))
