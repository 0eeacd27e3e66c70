"""Scores codecs on a set of pictures, and writes one result file for each codec."""

import json
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sic_jax import files
from sic_jax.data.digits import Digits
from sic_jax.data.sources import Source
from sic_jax.errors import SicError, SicWarning
from sic_jax.evaluation.contenders import Contender
from sic_jax.evaluation.curves import FILE_KEYS
from sic_jax.evaluation.scoring import Scorer
from sic_jax.evaluation.set_measures import INCEPTION_METRICS, InceptionMeasure, Judge, SetMeasure
from sic_jax.evaluation.store import MemoryStore, Store
from sic_jax.metrics.catalogue import METRICS
from sic_jax.metrics.inception import HOW_TO_GET, Inception

Result = dict[str, Any]


def result_path(folder: Path, name: str) -> Path:
    return Path(folder, re.sub(r"[^\w]+", "-", name.lower()).strip("-") or "model").with_suffix(".json")


class Evaluator:
    """Pictures are the outer loop, so that each is read, and has its features computed, once for all codecs."""

    def __init__(
        self,
        contenders: Sequence[Contender],
        metrics: Sequence[str],
        folder: Path,
        inception: Inception | None = None,
        judge: Judge | None = None,
    ) -> None:
        self._contenders, self._folder, self._judge = contenders, folder, judge
        self._metrics = [name for name in dict.fromkeys(metrics) if name not in INCEPTION_METRICS]
        self._measures: list[SetMeasure] = [judge] if judge else []
        if wanted := [name for name in INCEPTION_METRICS if name in metrics]:
            if inception is None:
                raise SicError(f"FID and KID need --inception FILE: {HOW_TO_GET}")
            self._measures.append(InceptionMeasure(inception, wanted))
        if len({result_path(folder, each.name) for each in contenders}) < len(contenders):
            raise SicError("two codecs would share a result file; choose another --name")
        self._scorer = Scorer(self._metrics)

    def check_outputs(self, source_name: str) -> None:
        """Refuses to replace a result file that is of another model or set of pictures."""
        for contender in self._contenders:
            path = result_path(self._folder, contender.name)
            if not path.exists():
                continue
            try:
                earlier = json.loads(files.read_bytes(path))
                same = (earlier["description"], earlier["data"]) == (contender.description, source_name)
            except (ValueError, KeyError, TypeError):
                same = False
            if not same:
                raise SicError(f"{path} holds other results: choose another --output or --name, or add --force")

    def run(self, source: Source, source_name: str, done: Callable[[str], None] = lambda name: None) -> list[Result]:
        """Calls `done` with each picture's name once it is finished or skipped."""
        for measure in self._measures:
            measure.check(source)
        self._folder.mkdir(parents=True, exist_ok=True)
        # A digit is measured in less time than it takes to save the result.
        store = MemoryStore() if isinstance(source, Digits) else Store(self._folder / ".progress")
        truth = getattr(source, "truth", lambda index: None)
        scored: list[tuple[str, str]] = []
        skipped = []
        for index in range(len(source)):
            name = source.name(index)
            try:
                scored.append((name, self._measure(store, name, source.read(index), truth(index))))
            except files.WriteError:
                raise
            except SicError as error:
                # It is left out for every codec, so that their means stay comparable.
                warnings.warn(f"skipped {name}: {error}", SicWarning, stacklevel=1)
                skipped.append(name)
            done(name)
        if not scored:
            raise SicError(f"none of the pictures in {source_name} could be scored")
        about: Result = {
            "data": source_name,
            "pictures": Store.key(sorted(key for _, key in scored)),
            "skipped": skipped,
        }
        if self._judge:
            originals = _observed(store, self._judge, [picture for _, picture in scored])
            about |= {"judge": self._judge.description, "judge_on_originals": self._judge.agreement(originals)}
        results: list[Result] = [self._result(store, each, scored) | about for each in self._contenders]
        for result in results:
            files.write_bytes(result_path(self._folder, result["name"]), json.dumps(result, indent=1).encode())
        return results

    def _measure(self, store: Store, name: str, original: np.ndarray, truth: np.ndarray | None) -> str:
        """Stores whatever is still missing for a picture, and returns the picture's key."""
        picture, score = Store.key(original) if truth is None else Store.key(original, truth), None
        too_small = self._scorer.too_small_for(original)
        if too_small:
            message = f"{name} is too small for {', '.join(too_small)}, and is left out of those means"
            warnings.warn(message, SicWarning, stacklevel=1)
        wanted = set(self._metrics) - set(too_small)

        def unobserved(key: str) -> list[SetMeasure]:
            return [each for each in self._measures if not store.has_features(Store.key(key, each.description))]

        def observe(key: str, pixels: np.ndarray) -> None:
            for measure in unobserved(key):
                store.put_features(Store.key(key, measure.description), measure.observe(pixels, truth))

        def is_missing(key: str) -> bool:
            row = store.row(key)
            return row is None or not wanted <= set(row) or bool(unobserved(key))

        observe(picture, original)
        for contender in self._contenders:
            keys = {setting: Store.key(picture, contender.description, setting) for setting in contender.settings}
            missing = [setting for setting, key in keys.items() if is_missing(key)]
            if not missing:
                continue
            score = score or self._scorer.against(original)
            for setting, point in zip(missing, contender.run(original, missing, truth), strict=True):
                observe(keys[setting], point.pixels)
                row = {"bytes": point.size, "bpp": 24 * point.size / original.size} | score(point.pixels) | point.facts
                store.put_row(keys[setting], (store.row(keys[setting]) or {}) | row)
        return picture

    def _result(self, store: Store, contender: Contender, scored: list[tuple[str, str]]) -> Result:
        rows, means = [], []
        for setting in contender.settings:
            keys = [Store.key(picture, contender.description, setting) for _, picture in scored]
            found = [store.row(key) or {} for key in keys]
            found = [{k: v for k, v in row.items() if k not in METRICS or k in self._metrics} for row in found]
            rows += [
                {"image": name, contender.setting_name: setting} | row
                for (name, _), row in zip(scored, found, strict=True)
            ]
            columns = dict.fromkeys(column for row in found for column in row)
            mean = {column: float(np.mean([row[column] for row in found if column in row])) for column in columns}
            for measure in self._measures:
                originals = _observed(store, measure, [picture for _, picture in scored])
                mean |= measure.summarise(originals, _observed(store, measure, keys))
            means.append({contender.setting_name: setting} | mean)
        return {
            "name": contender.name,
            "description": contender.description,
            "results": {FILE_KEYS.get(column, column): [mean[column] for mean in means] for column in means[0]},
            "images": [{FILE_KEYS.get(column, column): value for column, value in row.items()} for row in rows],
        }


def _observed(store: Store, measure: SetMeasure, keys: Sequence[str]) -> np.ndarray:
    return np.concatenate([store.features(Store.key(key, measure.description)) for key in keys])
