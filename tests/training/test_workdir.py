import json
from unittest import mock

import fsspec
import pytest
from etils import epath
from etils.epath import backend

from sic_jax import SicError
from sic_jax.codec import families, model_file
from sic_jax.training.logs import Logs
from sic_jax.training.settings import Settings
from sic_jax.training.workdir import Workdir
from tests.networks import LINEAR, PLAIN, random_params


def test_a_bucket_gets_whole_objects_and_no_appends(monkeypatch):
    """A store in memory stands in for the bucket."""
    store, modes = fsspec.filesystem("memory"), set()

    class Bucket(backend._FileSystemSpecBackend):
        def fs(self, path):
            return store

        def open(self, path, mode):
            modes.add(mode)
            return super().open(path, mode)

    monkeypatch.setattr(type(epath.Path("memory")), "_backend", Bucket())
    monkeypatch.setattr("sic_jax.training.logs.SummaryWriter", mock.Mock())
    workdir = Workdir("/bucket/run")
    workdir.remote = True
    with workdir.claim():
        workdir.write_settings(Settings.from_dict({"seed": 3}))
    assert workdir.read_settings() == Settings.from_dict({"seed": 3})
    for start, steps in ((0, [1, 2, 3]), (2, [3, 4])):
        with Logs(workdir, start) as logs:
            for step in steps:
                logs.scalars(step, {"loss": start})
    lines = [json.loads(line) for line in workdir.metrics.read_text().splitlines()]
    assert [(line["step"], line["loss"]) for line in lines] == [(1, 0), (2, 0), (3, 2), (4, 2)]
    assert modes == {"r", "wb"}


def test_two_runs_cannot_share_a_folder(tmp_path):
    with Workdir(tmp_path).claim(), pytest.raises(SicError, match="another run"), Workdir(tmp_path).claim():
        pass
    with Workdir(tmp_path).claim():
        pass


def test_a_start_that_saved_nothing_leaves_the_folder_free(tmp_path):
    Workdir(tmp_path).write_settings(Settings(objective="sic_gan"))
    assert Workdir(tmp_path).changes(Settings()) == []


def test_a_model_that_cannot_be_kept_is_not_replaced(tmp_path):
    earlier, later = (families.networks(arch).export(random_params(arch)) for arch in (PLAIN, LINEAR))
    Workdir(tmp_path).write_model(earlier)
    (tmp_path / f"model-{earlier.fingerprint.hex()}.safetensors").mkdir()
    with pytest.raises(SicError, match="cannot write"):
        Workdir(tmp_path).write_model(later)
    assert (tmp_path / "model.safetensors").read_bytes() == model_file.to_bytes(earlier)
