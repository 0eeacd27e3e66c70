"""The targets for one H100, and the lines that the check prints."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any


def targets(parts: dict[str, Any], small: bool) -> dict[str, dict[str, Any]]:
    """Those whose figures are there. At small sizes none is met or missed."""

    def share(name: str) -> float:
        return parts[name]["tflop_per_second"] / parts["products"]["tflop_per_second"][parts[name]["dtype"]]

    def wait(name: str) -> float:
        return parts[name]["data_wait"]

    def speedup() -> float:
        return parts["compressai"]["step_seconds"] / parts["step/hyperprior"]["step_seconds"]

    steps = [name for name in parts if name.startswith("step/")]
    wanted: dict[str, tuple[Callable[[], float], str, float | None]] = {
        f"{name}: share of the matrix rate": (partial(share, name), "at least", 0.25 if name == "step/paper" else None)
        for name in steps
    }
    wanted["step/hyperprior: times as fast as CompressAI"] = speedup, "at least", 2
    wanted |= {f"{name}: wait for data": (partial(wait, name), "under", 0.05) for name in steps}
    wanted["step/paper: peak GB"] = lambda: parts["step/paper"]["peak_gb"], "under", 40
    found: dict[str, dict[str, Any]] = {}
    for name, (measure, side, limit) in wanted.items():
        with contextlib.suppress(KeyError):
            found[name] = {"value": (value := measure())}
            if limit is not None and not small:
                met = value < limit if side == "under" else value >= limit
                found[name] |= {"target": f"{side} {limit}", "status": "met" if met else "missed"}
    return found


def line(name: str, result: dict[str, Any]) -> str:
    shown = {key: value for key, value in result.items() if key not in ("status", "log")}
    return f"{result.get('status', ''):<12}{name}  {_text(shown)}"


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key} {_text(each)}" for key, each in value.items()) + ")"
    return f"{value:.3g}" if isinstance(value, float) else str(value)
