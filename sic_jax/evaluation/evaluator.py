"""Scores codecs on a set of pictures, and writes one result file for each codec."""

import itertools
import json
import os
import re
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sic_jax import files
from sic_jax.data.digits import Digits
from sic_jax.data.sources import Source
from sic_jax.errors import SicError, SicWarning
from sic_jax.evaluation import patch_measures
from sic_jax.evaluation.contenders import Contender, Earlier, Point
from sic_jax.evaluation.names import FILE_KEYS, VERSION
from sic_jax.evaluation.scoring import SMALLEST_SIDES, Scorer, at_once
from sic_jax.evaluation.set_measures import Judge, SetMeasure
from sic_jax.evaluation.store import MemoryStore, Store
from sic_jax.metrics.patches import PATCH

Result = dict[str, Any]


class _Picture(NamedTuple):
    name: str
    key: str
    label: int | None


def result_path(folder: Path, name: str) -> Path:
    return Path(folder, re.sub(r"[^\w]+", "-", name.lower()).strip("-") or "model").with_suffix(".json")


class Evaluator:
    """Pictures are the outer loop, so that each is read, and has its features computed, once for all codecs."""

    def __init__(
        self,
        contenders: Sequence[Contender],
        metrics: Sequence[str],
        folder: Path,
        inception: patch_measures.Network | None = None,
        judge: Judge | None = None,
        patch_size: int = PATCH,
    ) -> None:
        self._contenders, self._folder, self._judge = contenders, folder, judge
        if len({result_path(folder, each.name) for each in contenders}) < len(contenders):
            raise SicError("two codecs would share a result file; choose another --name")
        self._metrics = [name for name in dict.fromkeys(metrics) if name not in patch_measures.NEEDS]
        self._scorer = Scorer(self._metrics)
        by_patches = patch_measures.for_metrics(metrics, inception, patch_size)
        self._measures: list[SetMeasure] = [judge, *by_patches] if judge else [*by_patches]
        self._about: Result = {"patch_size": patch_size} if by_patches else {}

    def check_outputs(self, source_name: str) -> None:
        """Refuses to replace a result file that is of another model or set of pictures."""
        for contender in self._contenders:
            path = result_path(self._folder, contender.name)
            if not path.exists():
                continue
            try:
                earlier = json.loads(files.read_bytes(path))
                origin = earlier.get("origin") or Store.key(earlier["data"])  # Version 1 has the whole path there.
                same = (earlier["description"], origin) == (contender.description, _named(source_name)["origin"])
            except (ValueError, KeyError, TypeError, AttributeError):
                same = False
            if not same:
                raise SicError(f"{path} holds other results: choose another --output or --name, or add --force")

    def run(self, source: Source, source_name: str, done: Callable[[str], None] = lambda name: None) -> list[Result]:
        """`source_name` is what opened the source. Calls `done` with each picture's name once it is over."""
        for measure in self._measures:
            measure.check(source)
        self._folder.mkdir(parents=True, exist_ok=True)
        # A digit is measured in less time than it takes to save the result.
        store = MemoryStore() if isinstance(source, Digits) else Store(self._folder / ".progress")
        truth = getattr(source, "truth", lambda index: None)
        scored: list[_Picture] = []
        skipped, root = [], Path(os.path.expanduser(source_name))
        for index in range(len(source)):
            name = source.name(index)
            try:
                scored.append(self._measure(store.of_picture(root / name), name, source.read(index), truth(index)))
            except files.WriteError:
                raise
            except SicError as error:
                # It is left out for every codec, so that their means stay comparable.
                warnings.warn(f"skipped {name}: {error}", SicWarning, stacklevel=1)
                skipped.append(name)
            done(name)
        if not scored:
            raise SicError(f"none of the pictures in {source_name} could be scored")
        about = self._about | {
            "version": VERSION,
            **_named(source_name),
            "pictures": Store.key(sorted(picture.key for picture in scored)),
            "skipped": skipped,
        }
        if self._judge:
            originals = np.vstack(_observed(store, self._judge, [picture.key for picture in scored]))
            about |= {"judge": self._judge.description, "judge_on_originals": self._judge.agreement(originals)}
        results: list[Result] = [self._result(store, each, scored) | about for each in self._contenders]
        sources = [root / picture.name for picture in scored]
        for result in results:
            files.write_bytes(result_path(self._folder, result["name"]), json.dumps(result, indent=1).encode(), sources)
        return results

    def _measure(self, store: Store, name: str, original: np.ndarray, truth: np.ndarray | None) -> _Picture:
        """Stores whatever is still missing for a picture."""
        picture = Store.key(original) if truth is None else Store.key(original, truth)
        too_small, score = self._scorer.too_small_for(original), None
        if too_small:
            message = f"{name} is too small for {', '.join(too_small)}, and is left out of those means"
            warnings.warn(message, SicWarning, stacklevel=1)
        wanted = {"bytes", *self._metrics} - set(too_small)

        def unobserved(key: str) -> list[SetMeasure]:
            return [each for each in self._measures if not store.has_features(Store.key(key, each.description))]

        def observe(key: str, pixels: np.ndarray) -> None:
            for measure in unobserved(key):
                store.put_features(Store.key(key, measure.description), measure.observe(pixels, truth))

        observe(picture, original)
        for contender in self._contenders:
            keys = {setting: Store.key(picture, contender.description, setting) for setting in contender.settings}
            rows = {setting: store.row(key) or {} for setting, key in keys.items()}
            missing = {
                setting: Earlier(rows[setting], store.file(key))
                for setting, key in keys.items()
                if not wanted <= set(rows[setting]) or unobserved(key)
            }
            if not missing:
                continue
            score = score or self._scorer.against(original)
            points = zip(missing, contender.run(original, missing, truth), strict=True)
            # Coding is timed, so it waits while a batch is scored.
            while batch := dict(itertools.islice(points, at_once(original))):
                with ThreadPoolExecutor(len(batch)) as pool:
                    work = {each: pool.submit(_figures, score, point, rows[each]) for each, point in batch.items()}
                for setting, point in batch.items():
                    observe(key := keys[setting], point.pixels)
                    store.put_row(key, work[setting].result())
                    if point.file:
                        store.put_file(key, point.file)
        return _Picture(name, picture, int(truth) if truth is not None and not np.ndim(truth) else None)

    def _result(self, store: Store, contender: Contender, scored: list[_Picture]) -> Result:
        rows, means = [], []
        labels = [picture.label for picture in scored if picture.label is not None]
        originals = [_observed(store, measure, [picture.key for picture in scored]) for measure in self._measures]
        for setting in contender.settings:
            keys = [Store.key(picture.key, contender.description, setting) for picture in scored]
            found = [store.row(key) or {} for key in keys]
            found = [{k: v for k, v in row.items() if k not in SMALLEST_SIDES or k in self._metrics} for row in found]
            columns = dict.fromkeys(column for row in found for column in row)
            mean = {column: float(np.mean([row[column] for row in found if column in row])) for column in columns}
            for measure, real in zip(self._measures, originals, strict=True):
                for column, figure in measure.summarise(real, _observed(store, measure, keys), labels).items():
                    if isinstance(figure, np.ndarray):
                        found = [row | {column: value} for row, value in zip(found, figure.tolist(), strict=True)]
                    else:
                        mean[column] = figure
            means.append({contender.setting_name: setting} | mean)
            rows += [
                {"image": picture.name, contender.setting_name: setting} | row
                for picture, row in zip(scored, found, strict=True)
            ]
        columns = dict.fromkeys(column for mean in means for column in mean)
        return {
            "name": contender.name,
            "description": contender.description,
            **contender.about,
            "results": {FILE_KEYS.get(column, column): [mean.get(column) for mean in means] for column in columns},
            "images": [{FILE_KEYS.get(column, column): value for column, value in row.items()} for row in rows],
        }


def _named(source_name: str) -> Result:
    """Result files get shared, so they hold only a folder's own name, and a hash that tells it from its namesakes."""
    if not os.path.isdir(path := os.path.expanduser(source_name)):
        return {"data": source_name, "origin": Store.key(source_name)}
    return {"data": Path(path).resolve().name, "origin": Store.key(str(Path(path).resolve()))}


def _figures(score: Callable[..., dict[str, float]], point: Point, earlier: dict[str, float]) -> dict[str, float]:
    sizes = {"bytes": point.size, "bpp": 24 * point.size / point.pixels.size}
    return earlier | sizes | score(point.pixels, earlier) | point.facts | point.untimed_facts()


def _observed(store: Store, measure: SetMeasure, keys: Sequence[str]) -> list[np.ndarray]:
    return [store.features(Store.key(key, measure.description)) for key in keys]
