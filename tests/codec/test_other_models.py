"""Files that need more than their model's fingerprint."""

import pickle
import shutil

import numpy as np
import pytest

from sic_jax import Codec, SicError
from sic_jax.codec import contents, model_file
from sic_jax.coding.bitstream import container
from tests import golden


def test_a_model_stored_in_float16_decodes_the_same_files_to_nearly_the_same_pixels():
    whole, data = golden.codec("sic"), golden.data("sic")
    stored = model_file.to_bytes(whole.model, half=True)
    assert len(stored) < len(model_file.to_bytes(whole.model))
    half = Codec(model_file.from_bytes(stored, "half"))
    assert {x.dtype.name for name, x in half.model.tensors.items() if name.startswith("params/")} == {"float32"}
    np.testing.assert_array_equal(half.decode_latents(data), whole.decode_latents(data))
    assert np.abs(half.decompress(data) - whole.decompress(data).astype(int)).mean() < 0.2


def test_a_workdir_also_decodes_the_files_of_its_earlier_models(tmp_path):
    earlier = golden.codec("hyperprior")
    shutil.copy(golden.FOLDER / "autoregressive.safetensors", tmp_path / "model.safetensors")
    shutil.copy(golden.FOLDER / "hyperprior.safetensors", tmp_path / model_file.earlier_name(earlier.model.fingerprint))
    codec, data = pickle.loads(pickle.dumps(Codec.load(tmp_path))), golden.data("hyperprior")
    np.testing.assert_array_equal(codec.decode_latents(data), earlier.decode_latents(data))
    with pytest.raises(SicError, match="another model"):
        codec.decode(golden.data("attention"))


def test_a_file_names_the_machine_to_which_it_is_tied(monkeypatch):
    codec, pixels = golden.codec("photo-2"), np.zeros((8, 8), np.uint8)
    assert contents.machine(container.parse(codec.compress(pixels, 1))) is None
    monkeypatch.setattr(type(codec.model.arch), "machine", "x86_64 Linux")
    assert contents.machine(container.parse(codec.compress(pixels, 1))) == "x86_64 Linux"
    assert contents.machine(container.parse(codec.compress(pixels, lossless=True))) is None
