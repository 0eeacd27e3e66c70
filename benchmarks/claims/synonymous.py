"""The claims of Liang et al., on the preset `sic:mini`."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.claims.findings import Findings, Row, by_seed, curves, exceeds, reaches, sheet
from benchmarks.claims.study import Scores, Study
from sic_jax import Codec, SicError
from sic_jax.coding.bitstream import container
from sic_jax.data.sources import open_source
from sic_jax.evaluation.bjontegaard import bd_metric

_SCORED_LEVELS = (1, 2, 4, 8, 12, 16)
_LOW_LEVEL = 2
# A level is in use if it holds this much of an equal share of the levels' bytes, and lowers the error.
_USED_SHARE = 0.1
# The LPIPS between two samples that stands in for "visibly". The picture lets a reader judge.
_VISIBLE = 0.05
_SHOWN, _SIDE = 3, 192
_FURTHER = "num_steps=1600", "optimizer.learning_rate=0.0002", "loss.balance_steps=0", "loss.warmup_steps=0"


def levels(study: Study) -> Findings:
    models = _base(study)
    control = study.train("sic:mini", "sic/no-warm-up", "loss.balance_steps=0", "loss.warmup_steps=0")
    arms = {"with the warm-up": _score(study, models), "without": _score(study, control)}
    used, others = ([_levels_in_use(study, model) for model in arm] for arm in (models, control))
    rates = arms["with the warm-up"]["bpp"].mean(axis=0)
    ours = (
        f"{rates[0]:.3f} to {rates[-1]:.3f} bpp; {by_seed(used)} levels in use, and {by_seed(others)} with no warm-up"
    )
    row = Row("One model spans the rates, with every level in use", "16 levels", ours, reaches(used, 16))
    shown = [(models[0], level, 0) for level in _SCORED_LEVELS]
    return Findings([row], {"": _curves(arms), "-samples": _sheet(study, shown)})


def synsets(study: Study) -> Findings:
    models = _base(study)
    control = study.train("sic:mini", "sic/no-idempotence", "loss.synset_weight=0", "loss.detail_weight=0")
    diversity, theirs = (
        _score(study, arm)["diversity"][:, _SCORED_LEVELS.index(_LOW_LEVEL)] for arm in (models, control)
    )
    kept, others = ([_kept(study, model) for model in arm] for arm in (models, control))
    without = "without Eqs. 44 and 45"
    differ = f"LPIPS between samples at level {_LOW_LEVEL}: {by_seed(diversity)}; {by_seed(theirs)} {without}"
    survive = f"{by_seed(kept, '.1%')} of the latents that are not zero; {by_seed(others, '.1%')} {without}"
    rows = [
        Row("Samples of a synset differ visibly", "No figure", differ, reaches(diversity, _VISIBLE)),
        Row("Samples re-encode into their synset", "No figure", survive, exceeds(kept, others)),
    ]
    return Findings(rows, {"": _sheet(study, [(models[0], _LOW_LEVEL, seed) for seed in range(4)])})


def samples(study: Study) -> Findings:
    """Both arms go on from the base run, since a whole run at M = 5 would cost several of them."""
    arms = {
        f"M = {m}": study.train("sic:mini", f"sic/samples-{m}", f"loss.samples={m}", *_FURTHER, parents=_base(study))
        for m in (1, 5)
    }
    return _dists_falls(study, arms, "M = 5 beats M = 1", "Slightly lower DISTS at low and middle rates")


def gan(study: Study) -> Findings:
    parents = _base(study)
    arms = {
        "as many plain steps": study.train("sic_gan:mini", "sic/no-gan", "gan.weight=0", parents=parents),
        "the GAN stage": study.train("sic_gan:mini", "sic/gan", parents=parents),
    }
    return _dists_falls(study, arms, "The GAN stage beats as many steps without it", "Lower DISTS and FID")


def _base(study: Study) -> list[Path]:
    return study.train("sic:mini", "sic/base")


def _score(study: Study, models: Sequence[Path]) -> Scores:
    return study.score(models, "--levels", *_SCORED_LEVELS, "--metrics", "psnr", "lpips", "dists")


def _curves(arms: dict[str, Scores]) -> bytes:
    return curves(arms, "bpp", "psnr-rgb", "lpips", "dists")


def _dists_falls(study: Study, arms: dict[str, list[Path]], claim: str, published: str) -> Findings:
    """The first arm is the control, and its first seed is the anchor of every run."""
    scores = {name: _score(study, models) for name, models in arms.items()}
    (control_name, control), (_, tested) = scores.items()

    def gap(rate: np.ndarray, dists: np.ndarray) -> float:
        try:
            return bd_metric(control["bpp"][0], control["dists"][0], rate, dists)
        except SicError:
            return math.nan

    plain, changed = (list(map(gap, each["bpp"], each["dists"])) for each in (control, tested))
    ours = f"DISTS at equal rates: {by_seed(changed, '+.4f')}; {by_seed(plain, '+.4f')} for {control_name}"
    shown = [(models[0], level, 0) for level in (_LOW_LEVEL, 8) for models in arms.values()]
    pictures = {"": _curves(scores), "-samples": _sheet(study, shown)}
    return Findings([Row(claim, published, ours, exceeds(plain, changed))], pictures)


def _photos(study: Study) -> list[np.ndarray]:
    source = open_source(study.test_data, "test")
    return [source.read(index) for index in range(len(source))]


def _levels_in_use(study: Study, model: Path) -> int:
    codec = Codec.load(model)
    sizes, errors = np.zeros((2, codec.levels))
    for photo in _photos(study):
        data = codec.compress(photo)
        decoded = codec.decode(data)
        sizes += list(map(len, container.parse(data).levels))
        errors += [np.mean(np.square(codec.render(decoded, 1 + index) - 1.0 * photo)) for index in range(codec.levels)]
    return int(np.sum((sizes >= _USED_SHARE * sizes.mean()) & (np.diff(errors, prepend=np.inf) < 0)))


def _kept(study: Study, model: Path) -> float:
    """The share of sent latents that a sample encodes to again. Those that are zero both times do not count."""
    codec, same, counted = Codec.load(model), 0, 0
    for photo in _photos(study):
        data = codec.compress(photo, _LOW_LEVEL)
        first, again = map(codec.decode_latents, (data, codec.compress(codec.decompress(data), _LOW_LEVEL)))
        same, counted = same + np.sum((first == again) & (first != 0)), counted + np.sum((first != 0) | (again != 0))
    return float(same / counted) if counted else math.nan


def _sheet(study: Study, shown: Sequence[tuple[Path, int, int]]) -> bytes:
    """The middles of a few photos: the originals, then a column for each model, level and seed."""
    photos, codecs = _photos(study), {model: Codec.load(model) for model, _, _ in shown}
    photos = photos[:: max(len(photos) // _SHOWN, 1)][:_SHOWN]
    side = min(_SIDE, *(length for photo in photos for length in photo.shape[:2]))
    columns = [photos] + [
        [codecs[model].decompress(codecs[model].compress(photo, level), seed=seed) for photo in photos]
        for model, level, seed in shown
    ]
    return sheet(
        [[x[(len(x) - side) // 2 :, (x.shape[1] - side) // 2 :][:side, :side] for x in each] for each in columns]
    )


CLAIMS = {"levels": levels, "synsets": synsets, "samples": samples, "gan": gan}
