"""Scores codecs on a set of pictures, and writes one result file for each codec."""

import json
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sic_jax import files
from sic_jax.data.sources import Source
from sic_jax.errors import SicError, SicWarning
from sic_jax.evaluation.contenders import Contender
from sic_jax.evaluation.curves import FILE_KEYS
from sic_jax.evaluation.scoring import Scorer
from sic_jax.evaluation.store import Store
from sic_jax.metrics import distribution
from sic_jax.metrics.catalogue import METRICS
from sic_jax.metrics.inception import FEATURES, HOW_TO_GET, Inception

SET_METRICS: dict[str, Callable[[np.ndarray, np.ndarray], float]] = {
    "fid": distribution.frechet_distance,
    "kid": distribution.kernel_distance,
}
_FEWEST_PATCHES = {"fid": FEATURES + 1, "kid": distribution.KID_SUBSET}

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
    ) -> None:
        self._contenders, self._folder = contenders, folder
        self._metrics = [name for name in dict.fromkeys(metrics) if name not in SET_METRICS]
        self._set_metrics = [name for name in SET_METRICS if name in metrics]
        if self._set_metrics and inception is None:
            raise SicError(f"FID and KID need --inception FILE: {HOW_TO_GET}")
        if len({result_path(folder, each.name) for each in contenders}) < len(contenders):
            raise SicError("two codecs would share a result file; choose another --name")
        self._inception = inception if self._set_metrics else None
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
        self._check_patches(source)
        store = Store(self._folder / ".progress")
        scored: list[tuple[str, str]] = []
        skipped = []
        for index in range(len(source)):
            name = source.name(index)
            try:
                scored.append((name, self._measure(store, name, source.read(index))))
            except files.WriteError:
                raise
            except SicError as error:
                # It is left out for every codec, so that their means stay comparable.
                warnings.warn(f"skipped {name}: {error}", SicWarning, stacklevel=1)
                skipped.append(name)
            done(name)
        if not scored:
            raise SicError(f"none of the pictures in {source_name} could be scored")
        about = {"data": source_name, "pictures": Store.key(sorted(key for _, key in scored)), "skipped": skipped}
        results: list[Result] = [self._result(store, each, scored) | about for each in self._contenders]
        for result in results:
            files.write_bytes(result_path(self._folder, result["name"]), json.dumps(result, indent=1).encode())
        return results

    def _check_patches(self, source: Source) -> None:
        if not self._set_metrics:
            return
        metric = max(self._set_metrics, key=_FEWEST_PATCHES.__getitem__)
        patches = 0
        for index in range(len(source)):
            try:
                patches += len(distribution.patch_corners(*source.read(index).shape[:2]))
            except SicError:
                continue  # It is named when its turn to be scored comes.
            if patches >= _FEWEST_PATCHES[metric]:
                return
        raise SicError(
            f"too few patches: {metric.upper()} needs {_FEWEST_PATCHES[metric]:,} of 256×256 pixels, "
            f"and these pictures give {patches:,}"
        )

    def _measure(self, store: Store, name: str, original: np.ndarray) -> str:
        """Stores whatever is still missing for a picture, and returns the picture's key."""
        picture, score = Store.key(original), None
        too_small = self._scorer.too_small_for(original)
        if too_small:
            message = f"{name} is too small for {', '.join(too_small)}, and is left out of those means"
            warnings.warn(message, SicWarning, stacklevel=1)
        wanted = set(self._metrics) - set(too_small)

        def is_missing(key: str) -> bool:
            row = store.row(key)
            return row is None or not wanted <= set(row) or bool(self._inception and not store.has_features(key))

        if self._inception and not store.has_features(picture):
            store.put_features(picture, self._inception.features(original))
        for contender in self._contenders:
            keys = {setting: Store.key(picture, contender.description, setting) for setting in contender.settings}
            missing = [setting for setting, key in keys.items() if is_missing(key)]
            if not missing:
                continue
            score = score or self._scorer.against(original)
            for setting, point in zip(missing, contender.run(original, missing), strict=True):
                if self._inception:
                    store.put_features(keys[setting], self._inception.features(point.pixels))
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
            if self._set_metrics:
                originals = np.concatenate([store.features(picture) for _, picture in scored])
                decoded = np.concatenate([store.features(key) for key in keys])
                mean |= {name: SET_METRICS[name](originals, decoded) for name in self._set_metrics}
            means.append({contender.setting_name: setting} | mean)
        return {
            "name": contender.name,
            "description": contender.description,
            "results": {FILE_KEYS.get(column, column): [mean[column] for mean in means] for column in means[0]},
            "images": [{FILE_KEYS.get(column, column): value for column, value in row.items()} for row in rows],
        }
