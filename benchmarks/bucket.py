"""A stand-in for a bucket, in a local folder. It covers what goes through `epath`, and so not TensorStore's arrays."""

import contextlib
import io
import os
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from etils import epath
from etils.epath import backend
from orbax.checkpoint._src.path import atomicity_defaults

from sic_jax.training.workdir import Workdir


class Bucket(backend._OsPathBackend):
    """An object appears whole when it is closed, and nothing can be appended to or renamed.

    `request(path)` is called before each upload and deletion, and may raise or sleep.
    """

    def __init__(self, staging: Path, request: Callable[[str], None] = lambda path: None) -> None:
        self.request, self.uploaded, self._staging = request, 0, staging

    def open(self, path: Any, mode: str) -> Any:
        if "a" in mode:
            raise NotImplementedError("an object cannot be appended to")
        if "w" not in mode:
            return super().open(path, mode)
        upload = _Upload(lambda data: self._store(os.fspath(path), data))
        return upload if "b" in mode else io.TextIOWrapper(upload, "utf-8")

    def _store(self, path: str, data: bytes) -> None:
        self.uploaded += len(data)
        self.request(path)
        temporary = self._staging / os.urandom(8).hex()
        temporary.write_bytes(data)
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        temporary.replace(path)

    def remove(self, path: Any) -> None:
        self.request(os.fspath(path))
        super().remove(path)

    def rename(self, path: Any, dst: Any) -> None:
        raise NotImplementedError("an object cannot be renamed")

    @contextlib.contextmanager
    def mounted(self) -> Iterator[None]:
        """Every workdir is then in this bucket, and Orbax marks a whole checkpoint with a file, as it does there."""
        plain = Workdir.__init__

        def remote(workdir: Workdir, path: Any) -> None:
            plain(workdir, path)
            workdir.remote = True

        with (
            mock.patch.object(type(epath.Path()), "_backend", self),
            mock.patch.object(Workdir, "__init__", remote),
            mock.patch.object(atomicity_defaults, "gcs_utils", types.SimpleNamespace(is_gcs_path=lambda path: True)),
        ):
            yield


class _Upload(io.BytesIO):
    def __init__(self, store: Callable[[bytes], None]) -> None:
        super().__init__()
        self._store = store

    def close(self) -> None:
        if not self.closed:
            data = self.getvalue()
            super().close()
            self._store(data)
