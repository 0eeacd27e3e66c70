"""The claims of Zhang et al., through `sic paired` on the preset `small`."""

import json
from typing import Any

from benchmarks.claims.findings import Findings, Row
from benchmarks.claims.study import Study, sic


def steps(study: Study) -> Findings:
    sweep, picture = _paired(study, 1)
    ours = "; ".join(f"{_mean(each)} at {each['step']:,} steps" for each in sweep)
    published = "−0.88 % in BD-rate after two million steps"
    return Findings([Row("The regulariser saves bits at equal steps", published, ours, _verdict(sweep[-1]))], picture)


def alpha(study: Study) -> Findings:
    sweep, picture = _paired(study, 1, 0.1, 10)
    last = [each for each in sweep if each["step"] == sweep[-1]["step"]]
    ours = "; ".join(f"{_mean(each)} at α = {each['alpha']:g}" for each in last)
    # α = 1 must gain, and neither of the others may gain more.
    best = min(last, key=lambda each: each.get("mean", float("inf")))
    verdict = _verdict(best)
    verdict = "Failed" if verdict == "Held" and best is not last[0] else verdict
    return Findings([Row("A middling α is best", "−1.24 % at α = 1", ours, verdict)], picture)


def _paired(study: Study, *alphas: float) -> tuple[list[dict[str, Any]], dict[str, bytes]]:
    folder = study.folder / "paired"
    data = f"--config.data.train={study.train_data}", "--config.data.eval="
    plan = "--shared-steps=5000", "--config.num_steps=2000", f"--seeds={len(study.seeds)}"
    sic("paired", study.test_data, f"--workdir={folder}", "--alphas", *alphas, *data, *plan, *study.flags)
    (found,) = json.loads((folder / "summary.json").read_bytes()).values()
    return found["sweep"], {"": (folder / "bd_rate.png").read_bytes()}


def _mean(found: dict[str, Any]) -> str:
    return f"{found['mean']:+.2f} ± {found['margin']:.2f} %" if "margin" in found else "no BD-rate"


def _verdict(found: dict[str, Any]) -> str:
    if "margin" not in found:
        return "Not measurable"
    return "Within noise" if abs(found["mean"]) <= found["margin"] else "Held" if found["mean"] < 0 else "Failed"


CLAIMS = {"steps": steps, "alpha": alpha}
