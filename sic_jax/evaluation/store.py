"""Finished measurements on disk, so that an interrupted or extended evaluation repeats none."""

import hashlib
import io
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sic_jax import files
from sic_jax.evaluation.names import VERSION


class Store:
    """Entries are named by all that they depend on, the picture's pixels included, so none can go stale.

    They tell what a picture holds, so they are no more readable than `sources`, the picture's file.
    """

    def __init__(self, folder: Path, sources: Sequence[Path] = ()) -> None:
        self._folder, self._sources = folder, sources
        folder.mkdir(0o700, parents=True, exist_ok=True)

    def of_picture(self, path: Path) -> "Store":
        return Store(self._folder, [path])

    @staticmethod
    def key(*parts: object) -> str:
        digest = hashlib.sha256()
        for part in parts:
            digest.update(
                repr(part.shape).encode() + part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
            )
        return digest.hexdigest()[:32]

    def row(self, key: str) -> dict[str, float] | None:
        try:
            row = json.loads((self._folder / f"{key}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        if row.pop("version", 1) < VERSION:
            row.pop("ssimulacra2", None)
        return row

    def put_row(self, key: str, row: dict[str, float]) -> None:
        files.write_bytes(self._folder / f"{key}.json", json.dumps(row | {"version": VERSION}).encode(), self._sources)

    def file(self, key: str) -> bytes:
        """What a slow encoder wrote, or nothing."""
        path = self._folder / f"{key}.bin"
        return files.read_bytes(path) if path.exists() else b""

    def put_file(self, key: str, data: bytes) -> None:
        files.write_bytes(self._folder / f"{key}.bin", data, self._sources)

    def has_features(self, key: str) -> bool:
        return (self._folder / f"{key}.npy").exists()

    def features(self, key: str) -> np.ndarray:
        return np.load(self._folder / f"{key}.npy")

    def put_features(self, key: str, features: np.ndarray) -> None:
        buffer = io.BytesIO()
        np.save(buffer, features)
        files.write_bytes(self._folder / f"{key}.npy", buffer.getvalue(), self._sources)


class MemoryStore(Store):
    """Keeps nothing between runs."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[str, float]] = {}
        self._features: dict[str, np.ndarray] = {}

    def of_picture(self, path: Path) -> Store:
        return self

    def row(self, key: str) -> dict[str, float] | None:
        return self._rows.get(key)

    def put_row(self, key: str, row: dict[str, float]) -> None:
        self._rows[key] = row

    def file(self, key: str) -> bytes:
        return b""

    def put_file(self, key: str, data: bytes) -> None:
        pass

    def has_features(self, key: str) -> bool:
        return key in self._features

    def features(self, key: str) -> np.ndarray:
        return self._features[key]

    def put_features(self, key: str, features: np.ndarray) -> None:
        self._features[key] = features
