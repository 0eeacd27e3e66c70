import struct
import threading

import numpy as np
import pytest
from tensorboardX.proto.event_pb2 import Event
from tensorboardX.record_writer import RecordWriter

from benchmarks.bucket import Bucket
from sic_jax import SicError, SicWarning
from sic_jax.training import logs
from sic_jax.training.settings import Settings
from sic_jax.training.workdir import Workdir
from tests import runs

VALUES = {f"term_{index}": index / 7 for index in range(20)}


@pytest.fixture
def bucket(tmp_path_factory):
    bucket = Bucket(tmp_path_factory.mktemp("staging"))
    with bucket.mounted():
        yield bucket


def log(folder, start, last, close=True):
    opened = logs.Logs(Workdir(folder), start)
    for step in range(start + 1, last + 1):
        opened.scalars(step, {"loss": start} | VALUES)
        opened.flush()
    if close:
        opened.__exit__(None, None, None)


def events(folder):
    """The records, in TensorBoard's order. tensorboardX's own writer must frame them into the same bytes."""
    found = []
    for path in sorted(folder.glob("events.out.tfevents.*")):
        data, again = path.read_bytes(), RecordWriter(str(folder / "again"))
        while data:
            (size,) = struct.unpack_from("<Q", data)
            again.write(data[12 : 12 + size])
            found.append(Event.FromString(data[12 : 12 + size]))
            data = data[16 + size :]
        again.close()
        assert (folder / "again").read_bytes() == path.read_bytes()
    return found


@pytest.mark.parametrize("remote", [False, True])
def test_what_a_killed_run_logged_past_its_checkpoint_goes(remote, request, tmp_path):
    if remote:
        request.getfixturevalue("bucket")
    log(tmp_path, 0, 200, close=False)
    log(tmp_path, 150, 152)
    assert runs.losses(tmp_path) == [(step, 150 * (step > 150)) for step in range(1, 153)]
    assert [path.name for path in tmp_path.glob("metrics*")] == ["metrics.jsonl"]
    found = events(tmp_path)
    assert [event.step for event in found if event.summary.value] == [*range(1, 201), 151, 152]
    assert [event.step for event in found if event.HasField("session_log")] == [1, 151]
    assert {value.tag: value.simple_value for value in found[-1].summary.value} == pytest.approx({"loss": 150} | VALUES)


def test_half_a_line_is_dropped(tmp_path):
    log(tmp_path, 0, 3)
    (tmp_path / "metrics.jsonl").write_bytes((tmp_path / "metrics.jsonl").read_bytes()[:-9])
    log(tmp_path, 2, 3)
    assert runs.losses(tmp_path) == [(1, 0), (2, 0), (3, 2)]


def test_uploads_grow_in_proportion_to_the_steps(bucket, tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "_PIECE_BYTES", 4096)
    uploaded = []
    for steps in (100, 400):
        (tmp_path / str(steps)).mkdir()
        bucket.uploaded = 0
        log(tmp_path / str(steps), 0, steps)
        uploaded.append(bucket.uploaded)
    assert uploaded[1] < 4.3 * uploaded[0]


def test_failed_uploads_lose_nothing(bucket, tmp_path):
    failures = iter([True, False, True, True, False, False, True])

    def request(path):
        if next(failures, False):
            raise ConnectionError("503")

    bucket.request = request
    Workdir(tmp_path).write_settings(Settings.from_dict({"seed": 3}))
    assert Workdir(tmp_path).read_settings().seed == 3
    with pytest.warns(SicWarning, match="will try again"), logs.Logs(Workdir(tmp_path), 0) as opened:
        opened.picture(1, "picture", np.zeros((4, 4, 3), np.uint8))
        for step in range(1, 41):
            opened.scalars(step, {"loss": step})
    assert runs.losses(tmp_path) == [(step, step) for step in range(1, 41)]
    assert [event.step for event in events(tmp_path) if event.summary.value] == [1, *range(1, 41)]


def test_a_stalled_bucket_holds_nothing_up_and_loses_no_line(bucket, tmp_path, tmp_path_factory, monkeypatch):
    for name in ("_FLUSH_SECONDS", "_CLOSE_SECONDS"):
        monkeypatch.setattr(logs, name, 0.001)
    released = threading.Event()
    bucket.request = lambda path: released.wait()
    spare = tmp_path_factory.mktemp("spare")
    monkeypatch.setattr("tempfile.tempdir", str(spare))
    with pytest.warns(SicWarning, match=f"did not reach .*: copy {spare}"):
        log(tmp_path, 0, 50)
    released.set()
    (copy,) = spare.iterdir()
    assert copy.read_text().count("\n") == 50


def test_a_bucket_that_keeps_failing_is_named(bucket, tmp_path, monkeypatch):
    monkeypatch.setattr("sic_jax.training.workdir._PAUSES", (0, 0))
    bucket.request = lambda path: 1 / 0
    with pytest.raises(SicError, match=r"cannot write .*config\.json"):
        Workdir(tmp_path).write_settings(Settings())
