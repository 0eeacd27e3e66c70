"""Stand-ins for the tools that the launch scripts call: `cloud_tools.py TOOL ARGUMENTS...`.

Each records its call, refuses what the real tool refuses, and runs and restarts the job by the real tool's rules, as
XPK 1.16's source and the manuals of gcloud, systemd and Slurm give them. None touches the network.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from pathlib import Path

HOME = Path(os.environ.get("STAND_INS", ""))


def calls(tool):
    return [json.loads(line) for line in (HOME / f"{tool}.jsonl").read_text().splitlines()]


def parse(arguments, words, required=(), optional=(), switches=()):
    assert arguments[: len(words)] == words
    parser = argparse.ArgumentParser(allow_abbrev=False)
    for name in (*required, *optional):
        parser.add_argument(f"--{name}", required=name in required)
    for name in switches:
        parser.add_argument(f"--{name}", action="store_true")
    parser.add_argument("rest", nargs="*")
    return parser.parse_args(arguments[len(words) :])


def sic(arguments):
    print("start", number := len(calls("sic")))
    return [*json.loads(os.environ["STATUSES"]), *[0] * number][number - 1]


def docker(arguments):
    if arguments[0] == "push":
        assert f"--tag={arguments[1]}" in calls("docker")[-2], "no such image"
        assert re.fullmatch(r"[a-z0-9.:/-]+:\w[\w.-]{0,127}", arguments[1])


def xpk(arguments):
    required = "workload", "cluster", "tpu-type", "command", "docker-image"
    optional = "num-slices", "max-restarts", "termination-grace-period-seconds", "restart-on-exit-codes"
    given = parse(arguments, ["workload", "create"], required, (*optional, "zone", "project"))
    assert re.fullmatch(r"[a-z]([-a-z0-9]{0,38}[a-z0-9])?", given.workload)
    assert re.fullmatch(r"(v4|v5litepod|v5p|v6e)-\d+", given.tpu_type)
    assert ["push", given.docker_image] in calls("docker"), "the image is not in the registry"
    assert "\n" not in given.command, "it goes into one line of a manifest"
    restarted = {42, *range(127, 256), *map(int, (given.restart_on_exit_codes or "42").split(","))}
    for _ in range(int(given.max_restarts or 0) + 1):
        if subprocess.call(["bash", "-c", f"({given.command}) & PID=$!; wait $PID"]) not in restarted:
            break


def gcloud(arguments):
    required = "zone", "accelerator-type", "runtime-version"
    optional = "node-id", "node-count", "node-prefix", "project", "metadata-from-file"
    given = parse(
        arguments, ["compute", "tpus", "queued-resources", "create"], required, optional, ("spot", "reserved")
    )
    assert len(given.rest) == 1
    assert bool(given.node_id) != bool(given.node_count)
    assert given.node_count or not given.node_prefix
    # The worker's disk is a folder, in which the installed programs are stand-ins too.
    for folder in ("uv", "venv"):
        (HOME / "worker" / folder).mkdir(parents=True)
        (HOME / "worker" / folder / "bin").symlink_to(HOME / "bin")
    script = Path(given.metadata_from_file.removeprefix("startup-script=")).read_text()
    script = script.replace("/opt/sic", str(HOME / "worker")).replace("HOME=/root", f"HOME={HOME}")
    return subprocess.call(["bash", "-c", script])


def systemd_run(arguments):
    properties = dict(each.split("=", 2)[1:] for each in arguments if each.startswith("--property="))
    starts = int(properties.get("StartLimitBurst", 5)) if properties.get("Restart") == "on-failure" else 1
    any(subprocess.call([each for each in arguments if not each.startswith("--")]) == 0 for _ in range(starts))


def sbatch(arguments):
    """A job that ends with 143 counts as preempted."""
    optional = (
        "job-name nodes ntasks ntasks-per-node gpus-per-node cpus-per-task time signal open-mode partition account"
    )
    given, script = parse(arguments, [], (), optional.split(), ["requeue"]), sys.stdin.read()
    assert script.startswith("#!")
    while True:
        with (HOME / "slurm-1.out").open("a" if given.open_mode == "append" else "w") as log:
            if subprocess.call(["bash", "-c", script], stdout=log) != 143 or not given.requeue:
                return


def srun(arguments):
    return subprocess.call(arguments[next(i for i, each in enumerate(arguments) if not each.startswith("--")) :])


TOOLS = {tool.__name__.replace("_", "-"): tool for tool in (sic, docker, xpk, gcloud, systemd_run, sbatch, srun)}
TOOLS |= dict.fromkeys(("python3", "uv"), lambda arguments: 0)

if __name__ == "__main__":
    with (HOME / f"{sys.argv[1]}.jsonl").open("a") as record:
        print(json.dumps(sys.argv[2:]), file=record)
    sys.exit(TOOLS[sys.argv[1]](sys.argv[2:]))
