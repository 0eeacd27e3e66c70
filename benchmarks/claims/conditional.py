"""The claims of Xu et al., on the presets `small`. Distances are in a judge's features, and are not FID."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.claims.findings import Findings, Row, by_seed, curves, exceeds, reaches, sheet
from benchmarks.claims.study import Scores, Study
from sic_jax import Codec
from sic_jax.data.labelled import open_labelled

_DIGITS, _STREETS = "conditional_mnist", "conditional_segmentation"
_CODE_BITS = (1, 4, 8, 12)
# An unconditional code is longer by about what the label takes.
_LABEL_BITS = 3
_BETAS = (0.1, 0.3, 1.0)
_NOISE_BITS = (0, 1, 4, 16)
_BLENDS = (0, 0.25, 0.5, 0.75, 1)
# A run of the MSE codec alone. A run of g₂ alone takes its model as `init_from`.
_ONLY_CODEC, _ONLY_GENERATOR = "model.generative=false", "gan.codec_share=0"
# At the usual λ the rate hardly counts, so the code's one bit is near even. This λ skews it, to the paper's payload.
# It would leave a codec without the label under 2 bits, which is no fair control.
_PAPERS_RATE = "loss.lmbda=5e-6"
# The sweeps use WGAN-GP's own loss.
_NO_DRIFT = "gan.drift=0"


def digits(study: Study) -> Findings:
    arms = [
        study.train(_DIGITS, "digits/target-conditional-1", _PAPERS_RATE),
        study.train(_DIGITS, "digits/target-control", f"model.bits={1 + _LABEL_BITS}", "model.conditional=false"),
    ]
    scores, control = (_score_digits(study, models) for models in arms)
    kept = scores["accuracy"][:, -1]
    ours = (
        f"{by_seed(kept, '.1%')} in {by_seed(scores['payload_bits'][:, -1])} bits; "
        f"without the label, {by_seed(control['accuracy'][:, -1], '.1%')} in {by_seed(control['payload_bits'][:, -1])}"
    )
    small_enough = scores["payload_bits"][:, -1].round(1) <= 4.3
    verdict = reaches(kept * small_enough, 0.97)
    row = Row("g₂ keeps at least 97 % of digits in 4.3 bits", "97.5 % in 4.29 bits", ours, verdict)
    return Findings([row], {"": _sheet(study, [models[0] for models in arms], 24, samples=2)})


def rates(study: Study) -> Findings:
    arms: dict[str, Scores] = {}
    for name, conditional in (("with the label", True), ("without", False)):
        points = [_score_digits(study, _digit_codecs(study, bits, conditional)) for bits in _CODE_BITS]
        arms |= {f"g₁ {name}": _joined(points, 0), f"g₂ {name}": _joined(points, -1)}
    tested, control = (arms[f"g₂ {name}"]["class_frechet"].mean(axis=1) for name in ("with the label", "without"))
    ours = f"Mean distance within classes, over four rates: {by_seed(tested)}; {by_seed(control)} without the label"
    row = Row(
        "Sending the label helps across the rates", "BD-ConFID −62.2 against −49.0", ours, exceeds(control, tested)
    )
    return Findings([row], {"": curves(arms, "payload_bits", "mse", "accuracy", "frechet", "class_frechet")})


def joint(study: Study) -> Findings:
    # All networks train under `optimizer`, so it gets the values that g₂ otherwise has.
    as_generator = "optimizer.learning_rate=0.001", "optimizer.b1=0.5", "optimizer.schedule=linear"
    changes = (*as_generator, "optimizer.ema_decay=0.99", _NO_DRIFT)
    blends = _score_digits(study, _digit_codecs(study, 1, True), _BLENDS)
    runs = [study.train(_DIGITS, f"digits/joint-{n}", f"loss.beta={b}", *changes) for n, b in enumerate(_BETAS, 1)]
    trained = _joined([_score_digits(study, models, (1,)) for models in runs], -1)
    at_equal_mse = [
        np.interp(*each).mean() for each in zip(trained["mse"], blends["mse"], blends["class_frechet"], strict=True)
    ]
    control = trained["class_frechet"].mean(axis=1)
    ours = f"Mean distance within classes at equal MSE: {by_seed(at_equal_mse)} blended, {by_seed(control)} joint"
    published = "ConFID 55.1 at an MSE of 0.055, against 62.7 at 0.060"
    row = Row("Blending g₁ and g₂ beats joint training over β", published, ours, exceeds(control, at_equal_mse))
    return Findings(
        [row], {"": curves({"blends": blends, "joint training": trained}, "mse", "class_frechet", "accuracy")}
    )


def randomness(study: Study) -> Findings:
    """Each g₂ is trained and decoded with noise of k fair signs, so the entropy of its noise is k bits."""
    arms = {}
    for bits, name in ((1, "4 bits"), (28, "31 bits")):
        code, points = f"model.bits={bits}", []
        parents = study.train(_DIGITS, f"digits/codec-{bits}", code, _ONLY_CODEC, _NO_DRIFT, "num_steps=1500")
        for noise in _NOISE_BITS:
            changes = code, _ONLY_GENERATOR, "model.binary_noise=true", f"model.noise={noise}", "num_steps=2000"
            models = study.train(_DIGITS, f"digits/noise-{bits}-{noise}", *changes, _NO_DRIFT, parents=parents)
            points.append(_score_digits(study, models, (1,)))
        arms[name] = _joined(points, -1) | {"bits of noise": np.tile(_NOISE_BITS, (len(study.seeds), 1))}
    low, high = (scores["frechet"][:, 0] - scores["frechet"][:, -1] for scores in arms.values())
    ours = f"16 bits of noise lower the distance by {by_seed(low)} at 4 bits, and by {by_seed(high)} at 31"
    published = "Noise lowers FID by 220 at 4 bits, and by 4 at 32"
    row = Row("Low rates need more randomness", published, ours, exceeds(low, high))
    return Findings([row], {"": curves(arms, "bits of noise", "frechet", "class_frechet")})


def streets(study: Study) -> Findings:
    judge = study.run(f"{_STREETS}:segmenter", "segmenter")
    parents = study.train(_STREETS, "streets/codec", _ONLY_CODEC, "num_steps=2000")
    changes = _ONLY_GENERATOR, "num_steps=3000"
    arms = [
        study.train(_STREETS, f"streets/{name}", *changes, f"model.pixel_noise={value}", parents=parents)
        for name, value in (("pixel-noise", True), ("one-vector", False))
    ]
    tested, oasis = (study.score(models, "--judge", judge, "--realism", 0, 1)["frechet"] for models in arms)
    ours = f"{by_seed(tested[:, 1])} against g₁'s {by_seed(tested[:, 0])}; {by_seed(oasis[:, 1])} with OASIS's noise"
    claim = "On street scenes, g₂ beats g₁ in Fréchet distance"
    row = Row(claim, "Lower FID on Cityscapes", ours, exceeds(tested[:, 0], tested[:, 1]))
    return Findings([row], {"": _sheet(study, [models[0] for models in arms], 4, samples=1)})


def _digit_codecs(study: Study, bits: int, conditional: bool) -> list[Path]:
    name, bits = ("conditional", bits) if conditional else ("unconditional", bits + _LABEL_BITS)
    changes = f"model.bits={bits}", f"model.conditional={conditional}", _NO_DRIFT
    return study.train(_DIGITS, f"digits/{name}-{bits}", *changes)


def _score_digits(study: Study, models: Sequence[Path], realism: Sequence[float] = (0, 1)) -> Scores:
    return study.score(models, "--judge", study.run(f"{_DIGITS}:classifier", "classifier"), "--realism", *realism)


def _joined(points: Sequence[Scores], setting: int) -> Scores:
    """One curve from one setting of several runs."""
    return {column: np.stack([each[column][:, setting] for each in points], axis=1) for column in points[0]}


def _sheet(study: Study, models: Sequence[Path], count: int, samples: int) -> bytes:
    """Test pictures, evenly spaced if they are frames. Under each come every model's g₁, and samples of its g₂."""
    codecs, columns = [Codec.load(model) for model in models], []
    arch = codecs[0].model.arch
    source = open_labelled(study.test_data, arch.task, arch.classes, "test")
    for index in range(0, len(source), 1 if arch.task == "label" else max(len(source) // count, 1))[:count]:
        columns.append([source.read(index)])
        for codec in codecs:
            side: dict[str, Any] = {arch.task: source.truth(index)} if codec.model.arch.side else {}
            data = codec.compress(columns[-1][0], **side)
            columns[-1].append(codec.decompress(data, realism=0))
            columns[-1] += [codec.decompress(data, seed=samples * index + sample) for sample in range(samples)]
    return sheet(columns)


CLAIMS = {"digits": digits, "rates": rates, "joint": joint, "randomness": randomness, "streets": streets}
