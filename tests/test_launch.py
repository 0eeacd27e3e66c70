"""The cloud scripts, against stand-ins that record their arguments."""

import json
import os
import subprocess
import sys

import pytest

from tests.runs import ROOT

AWKWARD = "--config.data.train=a b'c\"d $(touch bad) `touch bad`; $HOME *\nEND\né"
WORKDIR = "--workdir=gs://bucket/my run"
SCRIPTS = {
    "tpu": ["--name", "run", "--zone=zone-a", "--package", "git+file:///a b@v1", "--capacity=spot", WORKDIR],
    "gke": ["--name", "run", "--cluster=c", "--image", "registry.example/sic:1", WORKDIR],
    "slurm": ["--nodes", "2", "--gpus=3", "--name", "a b", WORKDIR],
    "local": ["2", WORKDIR],
}
RECORDER = """
import json, pathlib, sys
name, arguments = pathlib.Path(sys.argv[0]).name, sys.argv[1:]
script = sys.stdin.read() if name == "sbatch" else ""
if name == "gcloud":
    script = pathlib.Path(arguments[-1].split("=", 2)[2]).read_text()
pathlib.Path(name + ".json").write_text(json.dumps([arguments, script]))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "bin").mkdir()
    for tool in ("gcloud", "docker", "xpk", "sbatch", "srun", "sic"):
        (tmp_path / "bin" / tool).write_text(f"#!{sys.executable}{RECORDER}")
        (tmp_path / "bin" / tool).chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}", "PYTHON": sys.executable}
    yield lambda *command: subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert not (tmp_path / "bad").exists()


def recorded(folder, tool):
    return json.loads((folder / f"{tool}.json").read_text())


def launch(run, name, *more):
    result = run(ROOT / f"launch/{name}.sh", *SCRIPTS[name], *more, AWKWARD)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("tpu", "queued-resources create"),
        ("gke", "xpk workload create"),
        ("slurm", "sbatch"),
        ("local", "--process-id=1"),
    ],
)
def test_a_dry_run_prints_and_starts_nothing(run, tmp_path, name, shown):
    assert shown in launch(run, name, "--dry-run")
    assert [path.name for path in tmp_path.iterdir()] == ["bin"]
    assert f"launch/{name}.sh" in run(ROOT / f"launch/{name}.sh", "--help").stdout
    missing = run(ROOT / f"launch/{name}.sh")
    assert (missing.returncode, missing.stderr.count("\n")) == (2, 1)


@pytest.mark.parametrize("name", ["tpu", "gke", "slurm"])
def test_a_mistyped_flag_starts_nothing(run, tmp_path, name):
    assert "unknown flag --acelerator" in run(ROOT / f"launch/{name}.sh", *SCRIPTS[name], "--acelerator=v4-8").stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bin"]


def test_slurm_passes_text_unchanged(run, tmp_path):
    launch(run, "slurm")
    flags, script = recorded(tmp_path, "sbatch")
    assert {"--job-name=a b", "--ntasks=6", "--gpus-per-node=3"} <= set(flags)
    run("bash", "-c", script)
    assert recorded(tmp_path, "srun")[0][-3:] == ["--distributed", WORKDIR, AWKWARD]


def test_gke_passes_text_unchanged_on_one_line(run, tmp_path):
    launch(run, "gke")
    command = recorded(tmp_path, "xpk")[0][-1].removeprefix("--command=")
    assert "\n" not in command
    run("bash", "-c", f"({command}) & wait")
    assert recorded(tmp_path, "sic")[0] == ["train", "--distributed", WORKDIR, AWKWARD]


def test_tpu_passes_text_unchanged(run, tmp_path):
    launch(run, "tpu")
    flags, script = recorded(tmp_path, "gcloud")
    assert {"--node-id=run", "--zone=zone-a", "--spot"} <= set(flags)
    # Only the part that writes the training command is run: the rest installs software.
    run(
        "bash",
        "-c",
        script[script.index("cat >") : script.index("systemd-run")].replace("/opt/sic/venv/bin/", ""),
    )
    run("bash", "train.sh")
    assert recorded(tmp_path, "sic")[0] == ["train", "--distributed", WORKDIR, AWKWARD]


def test_local_fails_when_a_process_does(run):
    result = run(ROOT / "launch/local.sh", "2", "--config=sic:none")
    assert result.returncode == 1
    assert "no preset" in result.stderr
