"""Kills one of a run's processes at random moments, and checks that the run ends as an undisturbed one does.

    python -m benchmarks.survival [--kills 50] [--seed 0] [--processes 2 2 2 1]

The run trains the toy codec of the tests with SOAP, split over all its devices by `compute.fsdp`. Its workdir is a
stand-in for a bucket, whose requests sometimes fail or stall. Each start draws its number of processes from
`--processes`, and they share the same devices. After a kill the others get no help: they must end by themselves.
"""

import argparse
import collections
import json
import multiprocessing
import os
import random
import signal
import socket
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.bucket import Bucket
from sic_jax.cli import app
from sic_jax.training import run, watchdog

FLAGS = [
    f"--config={Path(__file__).parent.parent}/tests/training/toy.py",
    *(f"--config.{key}" for key in ("model.channels=40", "optimizer.method=soap", "optimizer.ema_decay=0.9")),
    *(f"--config.{key}" for key in ("data.eval=", "log_every=1", "checkpoint_every=10", "checkpoint_minutes=0.1")),
    *(f"--config.{key}" for key in ("data.crop_size=32", "batch_size=4", "compute.quick_compile=true")),
]
TIMEOUT = 60  # The run's own --timeout, in seconds.
# The shares of the bucket's requests that fail, that take a second, and that never end.
FAILS, SLOW, STALLS = 0.02, 0.01, 0.001


def process(folder: Path, flags: list[str], devices: int, seed: str | None, steps: Any) -> None:
    """One process of `sic train`. With a `seed` its bucket is faulty. It counts its steps in `steps`."""
    import jax

    with (folder / "output.txt").open("a") as output:
        for stream in (1, 2):
            os.dup2(output.fileno(), stream)
    rng, feed = random.Random(seed), watchdog.Watchdog.feed

    def request(path: str) -> None:
        luck = rng.random() if seed else 1
        fault = "failure" if luck < FAILS else "delay" if luck < FAILS + SLOW else "stall"
        if luck < FAILS + SLOW + STALLS:
            with (folder / "faults.txt").open("a") as faults:
                faults.write(f"{fault}\n")
            if fault == "failure":
                raise ConnectionError(f"503 Service Unavailable: {path}")
            time.sleep(1 if fault == "delay" else 1e6)

    def count(self: watchdog.Watchdog) -> None:
        steps.value += 1
        feed(self)

    watchdog.Watchdog.feed = count  # type: ignore[method-assign]
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", devices)
    with Bucket(folder, request).mounted():
        status = app.main(["train", *FLAGS, *flags, f"--workdir={folder / 'run'}", f"--timeout={TIMEOUT}"])
    if not status:
        jax.distributed.shutdown()  # A child of `multiprocessing` runs no exit handlers.
    sys.stdout.flush()
    os._exit(status)


class Start:
    """The processes of one start of the run, on loopback."""

    def __init__(self, folder: Path, count: int, devices: int, num_steps: int, seed: str | None) -> None:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(
            ["benchmarks.bucket", "sic_jax.cli.app", "sic_jax.training.run"]
        )  # Imports would take longest.
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        self.steps, self.processes = context.RawValue("i"), []
        for index in range(count):
            flags = [f"--config.compute.fsdp={devices}", f"--config.num_steps={num_steps}"]
            if count > 1:
                flags += [f"--coordinator={address}", f"--num-processes={count}", f"--process-id={index}"]
            arguments = folder, flags, devices // count, seed and f"{seed}/{index}", self.steps
            self.processes.append(context.Process(target=process, args=arguments, daemon=True))
            self.processes[-1].start()

    def is_whole(self) -> bool:
        return all(each.is_alive() for each in self.processes)

    def wait(self) -> list[int | None]:
        """Each process's status. It is a hang if they neither end nor take a step in three timeouts."""
        seen, since = self.steps.value, time.monotonic()
        while any(each.is_alive() for each in self.processes):
            if self.steps.value != seen:
                seen, since = self.steps.value, time.monotonic()
            if time.monotonic() - since > 3 * TIMEOUT:
                for each in self.processes:
                    each.kill()
                raise SystemExit("The run hangs.")
            time.sleep(0.1)
        return [each.exitcode for each in self.processes]


def disturbed(folder: Path, kills: int, counts: list[int], seed: int) -> int:
    """Kills the run so many times and lets it finish. Returns its number of steps."""
    rng, devices, done, starts, slowest = random.Random(seed), max(counts), 0, 0, 0.0
    while done < kills:
        if (starts := starts + 1) > 4 * kills + 10:
            raise SystemExit(f"The run keeps failing by itself: see {folder}/output.txt")
        start = Start(folder, count := rng.choice(counts), devices, 10**9, f"{seed}/{starts}")
        # One kill in five comes while the processes join, restore or compile.
        steps, pause = (0, rng.uniform(0, 3)) if rng.random() < 0.2 else (count * rng.randint(1, 20), rng.random() / 2)
        while start.is_whole() and start.steps.value < steps:
            time.sleep(0.05)
        time.sleep(pause)
        victim, number = rng.choice(start.processes), rng.choice([signal.SIGKILL] * 4 + [signal.SIGTERM])
        if killed := start.is_whole():
            os.kill(victim.pid or 0, number)
        began, statuses = time.monotonic(), start.wait()
        done, slowest = done + killed, max(slowest, time.monotonic() - began)
        print(f"{f'kill {done}, {number.name}' if killed else 'failed by itself'}: statuses {statuses}", flush=True)
    with Bucket(folder).mounted():
        num_steps = run.Workdir(folder / "run").latest_step() + 30
    for last in range(10):
        if not any(Start(folder, counts[0], devices, num_steps, f"{seed}/end/{last}").wait()):
            break
    faults = dict(collections.Counter((folder / "faults.txt").read_text().split()))
    print(f"{kills} kills in {starts + last + 1} starts and {num_steps} steps. The bucket's faults: {faults}.")
    print(f"All processes ended within {slowest:.0f} s of a kill.")
    return num_steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int, nargs="+", default=[2, 2, 2, 1])
    args = parser.parse_args()
    folders = [Path(tempfile.mkdtemp(prefix=f"sic-{name}-")) for name in ("disturbed", "undisturbed")]
    print(f"The runs are in {folders[0]} and {folders[1]}.", flush=True)
    (folders[0] / "faults.txt").touch()
    num_steps = disturbed(folders[0], args.kills, args.processes, args.seed)
    Start(folders[1], args.processes[0], max(args.processes), num_steps, None).wait()

    models = [(folder / "run/model.safetensors").read_bytes() for folder in folders]
    logs = [(folder / "run/metrics.jsonl").read_text().splitlines() for folder in folders]
    ours, theirs = ({(line["step"], line["loss"]) for line in map(json.loads, lines)} for lines in logs)
    print(f"The weights are {'the same' if models[0] == models[1] else 'DIFFERENT'}, bit for bit.")
    print(f"The log has {len(ours & theirs)} of {len(theirs)} losses, and {len(ours - theirs)} that differ.")
    sys.exit(models[0] != models[1] or not ours <= theirs)


if __name__ == "__main__":
    main()
