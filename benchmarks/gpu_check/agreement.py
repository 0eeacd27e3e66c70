"""Attention, files and scores on the card, beside the CPU's."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.gpu_check.parts import Bench, Result
from sic_jax import Codec
from sic_jax.data.sources import open_source
from sic_jax.workers import Worker

_GOLDEN = Path(__file__).parents[2] / "tests/fixtures/golden"
# The share of latents that two encoders may round differently, and the relative error of a score.
_OTHER_LATENTS, _SCORE_ERROR = 0.01, 1e-3


def attention(bench: Bench) -> Result:
    """Whether cuDNN's kernel passes its trial for each of `paper`'s heads. Where not, the plain form is used."""
    from sic_jax.layers.kernels import attention, fused_attention

    queries = [np.zeros((1, 64, 16, depth), jax.numpy.bfloat16) for depth in (16, 24, 32)]
    return {
        f"fused at {query.shape[-1]}{', masked' * masked}": fused_attention.suits(query, masked, attention.plain)  # type: ignore[arg-type]
        for query in queries
        for masked in (False, True)
    }


def files(bench: Bench) -> Result:
    """XLA on the card takes the place of ONNX Runtime, as it does for a large model."""
    from sic_jax.codec import bundled, runners

    names = {name: str(_GOLDEN / f"{name}.safetensors") for name in ("sic", "autoregressive")}
    names |= {} if bench.small else {name: f"bundled:{name}" for name in bundled.FINGERPRINTS}
    pixels = open_source("bundled:eval").read(0)[80:144, 120:216]
    found: Result = {"agrees": True}
    for name, path in names.items():
        host = Codec.load(path)
        card = Codec(dataclasses.replace(host.model, graphs={}))
        for codec in (host, card):
            assert isinstance(codec.scheme.run, runners.Runner)
            codec.scheme.run._accelerated = codec is card
        written = [codec.compress(pixels) for codec in (host, card)]
        latents = [[codec.decode_latents(data) for codec in (host, card)] for data in written]
        pictures = [[codec.decompress(data).astype(int) for codec in (host, card)] for data in written]
        same = all(np.array_equal(a, b) for a, b in latents)
        levels = max(int(np.abs(a - b).max()) for a, b in pictures)
        other = float(np.mean(latents[0][0] != latents[1][0]))
        found[name] = {"same_latents": same, "grey_levels_apart": levels, "encoders_differ": other}
        found["agrees"] &= same and levels <= 1 and other < _OTHER_LATENTS
    return found


def metrics(bench: Bench) -> Result:
    from sic_jax.evaluation import scoring
    from sic_jax.metrics.catalogue import METRICS

    names = scoring.at_hand(name for name in METRICS if not (bench.small and METRICS[name].network == "vgg16"))
    ours = _scores(names)
    os.environ["JAX_PLATFORMS"] = "cpu"  # For the worker.
    theirs = Worker(_scores, "the CPU's scores")(names)
    errors = {name: abs(ours[name] / theirs[name] - 1) for name in names}
    agrees = all(error < _SCORE_ERROR for error in errors.values())
    return {"agrees": agrees, "errors": errors, "left_out": sorted(set(METRICS) - set(names))}


def _scores(names: list[str]) -> dict[str, Any]:
    from sic_jax.evaluation import scoring

    original = open_source("bundled:eval").read(0)[:176, 120:296]
    return scoring.Scorer(names).against(original)(original // 16 * 16 + 8)
