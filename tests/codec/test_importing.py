"""Checkpoints as people save them. PyTorch is not needed: `saved` writes its format, under stand-ins for its names."""

import argparse
import collections
import io
import os
import pickle
import sys
import types
import zipfile

import numpy as np
import pytest
import safetensors.numpy

from sic_jax import Codec, SicError
from sic_jax.codec import importing
from tests.runs import ROOT

STATE = safetensors.numpy.load_file(ROOT / "tests/fixtures/compressai/mbt2018-mean.safetensors")
STATE = {key: value for key, value in STATE.items() if value.dtype == np.float32}
Tensor = collections.namedtuple("Tensor", "values shape")
WEIGHTS = collections.OrderedDict({key: Tensor(value.tobytes(), value.shape) for key, value in STATE.items()})
OTHER = {key: Tensor(bytes(len(tensor.values)), tensor.shape) for key, tensor in WEIGHTS.items()}


class Module:
    def __init__(self, weights):
        self._parameters, self._buffers = {key: each for key, each in weights.items() if "." not in key}, {}
        below = collections.defaultdict(dict)
        for key in weights.keys() - self._parameters.keys():
            below[key.partition(".")[0]][key.partition(".")[2]] = weights[key]
        self._modules = {key: Module(each) for key, each in below.items()}


def saved(checkpoint):
    def stand_in(module, name):
        monkeypatch.setitem(sys.modules, module, types.ModuleType(module))
        setattr(sys.modules[module], name, found := type(name, (), {"__module__": module}))
        return found

    with pytest.MonkeyPatch.context() as monkeypatch, zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        storage, rebuild = stand_in("torch", "FloatStorage"), stand_in("torch._utils", "_rebuild_tensor_v2")

        class Pickler(pickle.Pickler):
            def reducer_override(self, value):
                if not isinstance(value, Tensor):
                    return NotImplemented
                strides = [int(np.prod(value.shape[axis + 1 :])) for axis in range(len(value.shape))]
                return rebuild, (memoryview(value.values), 0, value.shape, strides, False, {})

            def persistent_id(self, value):
                if isinstance(value, memoryview):
                    archive.writestr(f"a/data/{(key := str(len(archive.namelist())))}", value)
                    return "storage", storage, key, "cuda:0", len(value) // 4
                return None

        Pickler(pickled := io.BytesIO(), 2).dump(checkpoint)
        archive.writestr("a/data.pkl", pickled.getvalue())
    return file.getvalue()


def assert_is_the_state(found):
    assert found.keys() == STATE.keys()
    assert all(np.array_equal(found[key], STATE[key]) for key in STATE)


@pytest.mark.parametrize(
    "checkpoint",
    [
        WEIGHTS,
        {"epoch": 3, "state_dict": WEIGHTS, "optimizer": {"state": {0: {"exp_avg": Tensor(bytes(8), (2,))}}}},
        {"network": WEIGHTS, "loss": np.float64(0.5), "history": np.arange(3), "seen": {1}, "log": collections.deque()},
        {"model_state_dict": WEIGHTS, "args": argparse.Namespace(out=ROOT, lmbda=0.01), "rng": np.random.RandomState()},
        {"model": WEIGHTS, "ema": OTHER, "milestones": collections.Counter([5]), "steps": collections.deque([1])},
        {
            "state_dict": {f"codec.module.{key}": each for key, each in WEIGHTS.items()}
            | {"loss.w": OTHER["g_a.0.bias"]}
        },
        collections.defaultdict(list, best=[WEIGHTS, 12]),
        Module(WEIGHTS),
    ],
    ids=["plain", "epoch", "numpy", "arguments", "model", "lightning", "unusual", "module"],
)
def test_the_weights_are_found_among_whatever_else_was_saved(checkpoint):
    assert_is_the_state(importing.read_checkpoint(saved(checkpoint), "file"))


def test_of_several_models_none_is_guessed(refused, tmp_path):
    (path := tmp_path / "a.pth").write_bytes(data := saved({"teacher": OTHER, "student": {"module": WEIGHTS}}))
    refused("under 'teacher', 'student.module'; choose one with --key", "import", path, tmp_path / "out")
    refused("choose one with --key", "import", path, tmp_path / "out", "--key", "stud")
    assert_is_the_state(importing.read_checkpoint(data, "file", "student"))


def test_no_flag_puts_a_model_over_a_second_checkpoint(refused, tmp_path):
    for name in ("a.pth", "b.pth"):
        (tmp_path / name).write_bytes(saved(WEIGHTS))
    refused("no flag replaces it", "import", tmp_path / "a.pth", tmp_path / "b.pth", "--force")


def test_no_code_in_a_file_is_run(tmp_path):
    class Code:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    assert_is_the_state(importing.read_checkpoint(saved({"model": WEIGHTS, "hook": Code()}), "file"))
    with pytest.raises(SicError, match="cannot be read"):
        importing.read_checkpoint(pickle.dumps(Code()), "file")
    assert not (tmp_path / "ran").exists()


def test_damaged_and_oversized_files_are_refused():
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a/data.pkl", bytes(10**6))
    for data, cause in [
        (b"PK\3\4", "cannot be read"),
        (packed.getvalue(), "unpacks to over"),
        (saved({"g_a.0.weight": Tensor(bytes(4), (10**6, 10**6))}), "larger than its data"),
    ]:
        with pytest.raises(SicError, match=cause):
            importing.read_checkpoint(data, "file")


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["with_epoch", "with_numpy_loss", "under_model"])
def test_files_that_pytorch_wrote(sic, real_data, tmp_path, name):
    assert sic("import", real_data.parent / "cases" / f"{name}.pth.tar", tmp_path / "model")[0] == 0
    assert Codec.load(tmp_path / "model").model.fingerprint.hex() == "745d59ab9442a3e0"
