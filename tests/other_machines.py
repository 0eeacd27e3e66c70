"""Decodes every golden file on emulated x86 processors: `python -m tests.other_machines [PROCESSOR:THREADS ...]`.

ONNX Runtime chooses its kernels by what the processor reports, and no setting overrides that, so this needs QEMU's
`qemu-x86_64`. The graphs are derived first, since JAX itself needs AVX.
"""

import dataclasses
import pickle
import subprocess
import sys

from sic_jax import Codec
from sic_jax.codec import runners
from sic_jax.coding.runtime import sessions
from tests import golden

# SSE 4.2, AVX, and AVX2 with FMA.
MACHINES = ("Nehalem:1", "SandyBridge:5", "Haswell:2")


def with_graphs(name):
    model = golden.codec(name).model
    return Codec(dataclasses.replace(model, graphs=model.graphs or runners.derive_all(model.arch)))


def check_on(machine):
    """Returns what the emulated process says of itself."""
    processor, threads = machine.split(":")
    codecs = pickle.dumps({name: with_graphs(name) for name in golden.NAMES + golden.BUNDLED})
    program = f"from tests import other_machines; other_machines.check_here({threads})"
    command = ["qemu-x86_64", "-cpu", processor, sys.executable, "-c", program]
    done = subprocess.run(command, cwd=golden.FOLDER.parents[2], input=codecs, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().strip()


def check_here(threads):
    from numpy._core._multiarray_umath import __cpu_features__

    codecs = pickle.load(sys.stdin.buffer)
    golden.codec, sessions.threads = codecs.__getitem__, lambda: threads
    for name in codecs:
        golden.check(name)
    newest = [name for name in ("SSE42", "AVX", "AVX2", "AVX512F") if __cpu_features__[name]][-1]
    print(f"{len(codecs)} golden files decode as they must with {newest} and {threads} thread(s).")


if __name__ == "__main__":
    for each in sys.argv[1:] or MACHINES:
        print(check_on(each), flush=True)
