"""On which platforms and Pythons each install resolves to wheels alone: `make platforms`.

It fails if one that the manual promises does not. It asks uv, because pip judges markers by its own machine.
"""

import os
import subprocess
import sys

from tests.runs import ROOT

PYTHONS = ["3.11", "3.12", "3.13", "3.14", "3.15"]
PROMISED_PYTHONS = PYTHONS[:4]
INSTALLS = {
    "coding": ["requirements-coding.txt"],
    "full": ["pyproject.toml"],
    "cuda": ["pyproject.toml", "--extra=cuda"],
    "tpu": ["pyproject.toml", "--extra=tpu"],
}
# With the installs that are promised there.
PLATFORMS = {
    "x86_64-manylinux_2_31": ["coding", "full", "cuda", "tpu"],
    "aarch64-manylinux_2_31": ["coding", "full", "cuda"],
    "aarch64-apple-darwin": ["coding", "full"],
    "x86_64-apple-darwin": [],
    "x86_64-pc-windows-msvc": [],
}


def resolves(install, platform, python):
    command = [sys.executable, "-m", "uv", "pip", "compile", "--only-binary=:all:", *INSTALLS[install]]
    command += [f"--python-platform={platform}", f"--python-version={python}"]
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    return subprocess.run(command, cwd=ROOT, env=env, capture_output=True).returncode == 0


def main():
    broken = []
    for platform, promised in PLATFORMS.items():
        for install in INSTALLS:
            pythons = [python for python in PYTHONS if resolves(install, platform, python)]
            print(f"{platform:24} {install:7} {' '.join(pythons) or 'none'}", flush=True)
            if install in promised and not set(PROMISED_PYTHONS) <= set(pythons):
                broken.append(f"{install} on {platform}")
    if broken:
        sys.exit(f"These are promised, and do not resolve: {', '.join(broken)}")


if __name__ == "__main__":
    main()
