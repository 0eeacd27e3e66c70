"""A process that has imported JAX starts no workers, so these run the command in one of its own."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest

from sic_jax.pictures import images
from tests import golden

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the probe reaches workers by a fork")

# Logs each picture's name, whether a worker codes it, and on how many threads.
PROGRAM = """
import os, signal, sys, time
from sic_jax.cli import app, compress, workers
from sic_jax.coding.runtime import sessions
os.sched_getaffinity, workers.SMALL = lambda process: range(3), 1000
parent, make = os.getpid(), compress.Compression.make
signal.signal(signal.SIGINT, signal.default_int_handler)
def logged(self, source, *rest):
    os.write(1, f"{source.stem} {os.getpid() != parent} {sessions.threads()}\\n".encode())
    EXTRA
    return make(self, source, *rest)
compress.Compression.make = logged
sys.exit(app.main())
"""


@pytest.fixture
def start(photo, tmp_path):
    (tmp_path / "in").mkdir()
    for name, top, side in (("a", 100, 24), ("big", 120, 40), ("c", 140, 24)):
        images.write(tmp_path / f"in/{name}.png", photo[top : top + side, 150 : 150 + side])
    started = []

    def run(*flags, extra="", program=PROGRAM):
        command = [sys.executable, "-c", program.replace("EXTRA", extra), "compress", tmp_path / "in", tmp_path / "out"]
        environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([*command, "--level=2", *flags], env=environment, process_group=0, **pipes))
        return started[-1]

    yield run
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def check_outputs(folder):
    for name in ("a", "big", "c"):
        expected = golden.codec("photo-2").compress(folder / f"in/{name}.png", 2)
        assert (folder / f"out/{name}.sic").read_bytes() == expected


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], ["a True 1", "big False 3", "c True 1"]),
        (["--jobs=2"], ["a True 1", "big False 2", "c True 1"]),
        (["--jobs=1"], ["a False 1", "big False 1", "c False 1"]),
    ],
)
def test_small_pictures_go_to_workers_and_give_the_same_files(flags, expected, start, tmp_path):
    (tmp_path / "in/empty.png").touch()
    process = start(*flags, extra="import warnings; source.stem == 'c' and warnings.warn('mind this')")
    log, messages = process.communicate(timeout=300)
    assert [line for line in sorted(log.splitlines()) if "empty" not in line] == expected
    assert (process.returncode, "Wrote 3 of 4" in messages, "empty.png is empty" in messages) == (1, True, True)
    assert f"sic: warning: {tmp_path / 'in/c.png'}: mind this" in messages
    check_outputs(tmp_path)


@pytest.mark.slow
def test_spawned_workers_give_the_same_files(start, tmp_path):
    program = PROGRAM.replace("sys.exit", "workers._start_method = lambda conversion: 'spawn'\nsys.exit")
    process = start("--jobs=2", program=program)
    log, _ = process.communicate(timeout=300)
    assert (process.returncode, log) == (0, "")  # The probe is in the parent alone, which coded nothing.
    check_outputs(tmp_path)


@pytest.mark.parametrize(
    ("extra", "status", "message"),
    [
        ("os.kill(parent, signal.SIGTERM); time.sleep(600)", -signal.SIGTERM, ""),
        ("source.stem == 'a' and os.killpg(parent, signal.SIGINT)", 130, "sic: error: interrupted\n"),
        ("os.kill(os.getpid(), signal.SIGKILL)", 1, "give a lower --jobs\n"),
    ],
    ids=["SIGTERM", "Ctrl-C", "a worker dies"],
)
def test_a_run_that_is_stopped_leaves_no_worker_and_no_partial_file(extra, status, message, start, tmp_path):
    process = start(extra=extra)
    _, messages = process.communicate(timeout=120)  # It returns only once every worker has closed the pipes.
    assert (process.returncode, messages.endswith(message), "Traceback" in messages) == (status, True, False)
    assert os.listdir(tmp_path / "out") == []
