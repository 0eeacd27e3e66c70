"""The cloud scripts, against the stand-ins in `cloud_tools.py`."""

import json
import os
import shlex
import shutil
import subprocess
import sys

import pytest

from tests import cloud_tools
from tests.runs import ROOT

AWKWARD = "--config.data.train=a b'c\"d $(touch bad) `touch bad`; $HOME *\nEND\né"
WORKDIR = "--workdir=gs://bucket/my run"
SCRIPTS = {
    "tpu": ["--name", "run", "--zone=zone-a", "--package", "git+file:///a b@v1", "--capacity=spot", WORKDIR],
    "gke": ["--name", "run", "--cluster=c", "--image", "registry.example/sic:1", WORKDIR],
    "slurm": ["--nodes", "2", "--gpus=3", "--name", "a b", WORKDIR],
    "local": ["2", WORKDIR],
}


@pytest.fixture
def run(tmp_path):
    """Runs a command with the stand-ins. `sic` ends with each of `statuses` in turn, and then with 0."""
    (tmp_path / "bin").mkdir()
    for tool in cloud_tools.TOOLS:
        (tmp_path / "bin" / tool).write_text(
            f'#!/bin/sh\nexec "{sys.executable}" -S "{cloud_tools.__file__}" {tool} "$@"'
        )
        (tmp_path / "bin" / tool).chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}", "STAND_INS": str(tmp_path)}
    del env["JAX_PLATFORMS"]

    def run(*command, statuses=(), python="sic"):
        more = {"STATUSES": json.dumps(statuses), "PYTHON": sys.executable if "local" in command[0].name else python}
        return subprocess.run(command, cwd=tmp_path, env=env | more, capture_output=True, text=True)

    yield run
    assert not list(tmp_path.rglob("bad"))


def calls(folder, tool):
    return [json.loads(line) for line in (folder / f"{tool}.jsonl").read_text().splitlines()]


def launch(run, name, *more, root=ROOT, statuses=()):
    result = run(root / f"launch/{name}.sh", *SCRIPTS[name], *more, AWKWARD, statuses=statuses)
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


@pytest.mark.parametrize(
    ("name", "flag", "cause"),
    [
        *((name, "--acelerator=v4-8", "unknown flag --acelerator") for name in ("tpu", "gke", "slurm")),
        ("tpu", "--slices=0", "--slices"),
        ("tpu", "--accelerator=v3-8", "--runtime is required"),
        ("gke", "--name=My_Run", "--name"),
        ("gke", "--restarts=-1", "--restarts"),
    ],
)
def test_a_mistake_starts_nothing(run, tmp_path, name, flag, cause):
    assert cause in run(ROOT / f"launch/{name}.sh", *SCRIPTS[name], flag).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bin"]


def test_a_requeued_slurm_job_keeps_its_log_and_its_text(run, tmp_path):
    launch(run, "slurm", statuses=[143])
    assert {"--job-name=a b", "--ntasks=6", "--gpus-per-node=3"} <= set(calls(tmp_path, "sbatch")[0])
    assert [call[-3:] for call in calls(tmp_path, "sic")] == [["--distributed", WORKDIR, AWKWARD]] * 2
    assert (tmp_path / "slurm-1.out").read_text() == "start 1\nstart 2\n"


@pytest.mark.parametrize("name", ["gke", "tpu"])
@pytest.mark.parametrize(("restarts", "starts"), [(10, 4), (2, 3), (0, 1)])
def test_a_run_starts_again_after_any_failure_with_its_text_unchanged(run, tmp_path, name, restarts, starts):
    launch(run, name, f"--restarts={restarts}", statuses=[143, 1, 134])
    assert calls(tmp_path, "sic") == [["train", "--distributed", WORKDIR, AWKWARD]] * starts


def test_gke_names_an_image_by_its_content_and_leaves_time_to_save(run, tmp_path):
    checkout = tmp_path / "checkout"
    shutil.copytree(ROOT / "launch", checkout / "launch")
    for name in (ROOT / "launch/Dockerfile.dockerignore").read_text().split("!")[1:]:
        (checkout / name.split()[0]).mkdir()

    def image_after(file):
        (checkout / file).parent.mkdir(exist_ok=True)
        (checkout / file).write_text(file)
        launch(run, "gke", "--slices=2", root=checkout)
        return calls(tmp_path, "docker")[-1][1]

    first, same, other = map(image_after, ["sic_jax/a.py", "sic_jax/__pycache__/a.pyc", "configs/a.py"])
    assert first == same != other
    assert first.startswith("registry.example/sic:1-")
    assert {"--termination-grace-period-seconds=300", "--num-slices=2"} <= set(calls(tmp_path, "xpk")[0])


def test_tpu_asks_for_several_slices_and_keeps_the_network_until_it_has_saved(run, tmp_path):
    launch(run, "tpu", "--slices=2", "--accelerator=v6e-16")
    assert {"--node-count=2", "--runtime-version=v2-alpha-tpuv6e", "--spot"} <= set(calls(tmp_path, "gcloud")[0])
    assert "--property=After=network-online.target" in calls(tmp_path, "systemd-run")[0]
    assert calls(tmp_path, "uv")[-1][-1] == "sic-jax[tpu,tfds] @ git+file:///a b@v1"


@pytest.mark.parametrize(
    ("package", "requirement"),
    [
        ("gs://bucket/sic_jax-1-py3-none-any.whl", "sic-jax[tpu,tfds] @ /opt/sic/sic_jax-1-py3-none-any.whl"),
        ("sic_jax>=1", "sic-jax[tpu,tfds]>=1"),
        ("sic-jax[heic] @ git+file:///a", "sic-jax[heic,tpu,tfds] @ git+file:///a"),
    ],
)
def test_tpu_adds_its_extras_to_any_form_of_package(run, package, requirement):
    (install,) = (
        line for line in launch(run, "tpu", "--dry-run", "--package", package).splitlines() if "--constr" in line
    )
    assert shlex.split(install)[-1] == requirement


@pytest.mark.parametrize(("name", "platform"), [("tpu", "tpu"), ("slurm", "cuda")])
def test_a_job_demands_its_accelerator(run, name, platform):
    assert ["export", f"JAX_PLATFORMS={platform},cpu"] in [
        shlex.split(line) for line in launch(run, name, "--dry-run").splitlines() if line.startswith("export")
    ]


@pytest.mark.slow
def test_local_fails_when_a_process_does(run):
    result = run(ROOT / "launch/local.sh", "2", "--config=sic:none")
    assert result.returncode == 1
    assert "no preset" in result.stderr
