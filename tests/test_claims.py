"""The commands behind docs/reference/reproduction.md. Golden models stand in for their hours of training."""

import json
import re

import numpy as np
import pytest
from scipy import stats

from benchmarks import reproduce
from benchmarks.claims import findings, study
from sic_jax.pictures import images
from sic_jax.training import config
from tests import golden, runs


def test_a_difference_holds_when_students_test_says_so():
    rng, verdicts = np.random.default_rng(0), set()
    for gap in np.linspace(-9, 9, 40):
        values, others = gap + rng.normal(size=2), rng.normal(size=3)
        expected = "Within noise" if stats.ttest_ind(values, others).pvalue > 0.05 else "Held" if gap > 0 else "Failed"
        assert findings.exceeds(values, others) == expected
        verdicts.add(expected)
    assert len(verdicts) == 3
    assert findings.exceeds([np.nan, 1], [0, 0]) == "Not measurable"
    assert [findings.reaches([1, 3], bound) for bound in (1, 2, 4)] == ["Held", "Within noise", "Failed"]


def test_the_manual_has_every_claim():
    named = re.findall(
        r"^\|.*\| `(\w+)` \|[^|]*\|$", (runs.ROOT / "docs/reference/reproduction.md").read_text(), re.MULTILINE
    )
    assert set(named) == set(reproduce.CLAIMS)


@pytest.mark.slow
@pytest.mark.parametrize("claim", ["digits", "rates", "joint", "randomness", "streets", "samples", "gan"])
def test_each_arm_has_two_seeds_of_equal_length_and_nothing_is_scored_twice(claim, tmp_path, monkeypatch, capsys):
    trained, scored, rng = {}, [], np.random.default_rng(0)

    def train(spec, workdir, *flags):
        settings = config.override(config.load(spec.removeprefix("--config=")).config, flags)
        workdir = tmp_path / workdir.removeprefix("--workdir=")
        workdir.mkdir(parents=True, exist_ok=True)
        kind = settings.objective if settings.objective in golden.NAMES else "sic"
        (workdir / "model.safetensors").write_bytes((golden.FOLDER / f"{kind}.safetensors").read_bytes())
        trained[workdir.name] = settings

    def evaluate(*arguments):
        name, folder = (arguments[arguments.index(flag) + 1] for flag in ("--name", "--output"))
        columns = "bpp", "psnr-rgb", "lpips", "dists", "payload_bits", "mse", "accuracy", "frechet", "class_frechet"
        folder.mkdir(exist_ok=True)
        (folder / f"{name}.json").write_text(json.dumps({"results": {c: sorted(rng.random(6)) for c in columns}}))
        scored.append(name)

    monkeypatch.setattr(study, "sic", lambda name, *rest: {"train": train, "eval": evaluate}[name](*rest))
    for module in (reproduce.conditional, reproduce.synonymous):
        monkeypatch.setattr(module, "_sheet", lambda *arguments, **options: b"")
    for _ in range(2):
        reproduce.main([claim, "train", "test", f"--workdir={tmp_path}"])
    assert len(scored) == len(set(scored)) >= 4
    assert {name[-1] for name in scored} == {"0", "1"}
    assert all(trained[name].seed == int(name[-1]) for name in scored)
    assert len({trained[name].num_steps for name in scored}) == 1
    assert len({str(trained[name].flat()) for name in scored}) == len(scored)
    assert f"| `{claim}` |" in capsys.readouterr().out
    assert claim in ("digits", "streets") or images.read(tmp_path / f"{claim}.png").std() > 10
