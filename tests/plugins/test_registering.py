import dataclasses
import pickle
import sys
from pathlib import Path

import flax.linen as nn
import numpy as np
import pytest

from sic_jax import Codec, SicError, entropy, plugins
from sic_jax.codec import families, model_file
from sic_jax.contracts.model import Model
from sic_jax.models.fixed_rate.architecture import BaselineArchitecture
from sic_jax.models.fixed_rate.network import BaselineNetworks
from sic_jax.training import run
from sic_jax.training.settings import Settings
from tests.training import toy


def new_model(codec=toy.Toy, seed=0, kind="toy"):
    plugins.register_codec(kind, codec, toy.loss)
    networks = families.networks(families.kind(kind).architecture())
    return networks.export(networks.new_params(seed))


@pytest.fixture
def picture(photo):
    return photo[100:130, 100:140]


def test_codecs_without_exact_tensors_refuse_each_others_files(picture):
    first, second = new_model(seed=0), new_model(seed=1)
    assert not first.exact
    data = Codec(first).compress(picture)
    assert Codec(model_file.from_bytes(model_file.to_bytes(first), "")).decompress(data).shape == picture.shape
    with pytest.raises(SicError, match="made with another model"):
        Codec(second).decompress(data)
    assert Model(new_model(kind="other").arch, first.params, {}).fingerprint != first.fingerprint


def test_a_float_models_weights_make_its_fingerprint_and_its_file_names_the_machine(sic, picture, tmp_path):
    class Learned(entropy.FloatEntropyModel):
        @nn.compact
        def code(self, y, send):
            return send.gaussian(y, 0.0, self.param("scale", nn.initializers.ones, ()))

    class WithLearned(toy.Toy):
        def setup(self):
            self.g_a, self.entropy_model, self.g_s = nn.Dense(self.channels), Learned(), nn.Dense(768)

    narrow = new_model(WithLearned)
    wide = families.networks(narrow.arch).export(narrow.params | {"entropy_model": {"scale": np.float32(5)}})
    assert wide.fingerprint != narrow.fingerprint
    codec = Codec(model_file.from_bytes(model_file.to_bytes(wide), ""))
    data = codec.compress(picture)
    assert len(data) != len(Codec(narrow).compress(picture))
    pixels = np.pad(picture, [(0, 2), (0, 8), (0, 0)], "edge")[None] / np.float32(255)
    trained_on = wide.arch.module.apply({"params": wide.params}, pixels)[0][0, :30, :40]
    np.testing.assert_allclose(codec.decompress(data), 255 * trained_on.clip(0, 1), atol=0.51)
    (tmp_path / "a.sic").write_bytes(data)
    assert wide.arch.machine in sic("info", tmp_path / "a.sic")[1]


def test_an_open_codec_keeps_its_code_and_goes_to_a_worker(picture):
    class Dark(toy.Toy):
        def synthesis(self, y_hat):
            return 0 * super().synthesis(y_hat)

    codec = Codec(new_model())
    copy, dark = pickle.loads(pickle.dumps(codec)), Codec(new_model(Dark))
    data = codec.compress(picture)
    np.testing.assert_array_equal(copy.decompress(data), codec.decompress(data))
    assert (codec.decompress(data).any(), dark.decompress(data).any()) == (True, False)


def test_a_variant_inherits_its_parents_scheme_and_recipe():
    @dataclasses.dataclass(frozen=True)
    class Variant(BaselineArchitecture):
        kind = "variant"
        gain: float = 1.0

    class Networks(BaselineNetworks):
        pass

    plugins.register_variant(Variant, Networks)
    settings = Settings.from_dict({"objective": "variant", "model": {"gain": 2, "width": 4, "channels": 4}})
    assert settings.model == Variant(width=4, channels=4, gain=2.0)
    assert type(families.networks(settings.model)) is type(BaselineNetworks.of(settings.model)) is Networks
    assert type(run.make_objective(settings, None)._networks) is Networks
    assert families.kind("variant").scheme is families.kind("baseline").scheme


class OwnCall(toy.Toy):
    def __call__(self, pixels, key=None):
        return super().__call__(2 * pixels, key)


class NoDefault(toy.Toy):
    dtype: type = np.float32


class Taken(toy.Toy):
    levels: int = 3


class Unfinished(plugins.TransformCodec):
    def setup(self):
        self.analysis = nn.Dense(3)


class Unreduced(toy.Toy):
    def analysis(self, pixels):
        return self.g_a(pixels)


class Peeking(entropy.FloatEntropyModel):
    def code(self, y, send):
        return send.gaussian(y, 0.0, abs(y))


class Scaled(entropy.Hyperprior):
    def __call__(self, y, key=None):
        return super().__call__(2 * y, key)


class WithScaled(toy.Toy):
    def setup(self):
        self.g_a, self.entropy_model, self.g_s = nn.Dense(self.channels), Scaled(self.channels), nn.Dense(768)


class WithPeeking(toy.Toy):
    def setup(self):
        self.g_a, self.entropy_model, self.g_s = nn.Dense(self.channels), Peeking(), nn.Dense(768)


@pytest.mark.parametrize(
    ("kind", "codec", "cause"),
    [
        ("sic", toy.Toy, "one of sic_jax's own"),
        ("a b", toy.Toy, "named by letters"),
        ("toy", nn.Dense, "subclass of plugins.TransformCodec"),
        ("toy", OwnCall, "real files would not run"),
        ("toy", WithScaled, "would not run Scaled"),
        ("toy", NoDefault, "model.dtype is a config key"),
        ("toy", Taken, "model.levels has a meaning"),
        ("toy", Unfinished, "must set entropy_model and synthesis"),
        ("toy", Unreduced, "reduce each side 16 times"),
        ("toy", WithPeeking, "no decoder could follow"),
    ],
)
def test_a_mistake_is_named_before_training(kind, codec, cause):
    def start():
        plugins.register_codec(kind, codec, toy.loss)
        run.make_objective(Settings.from_dict({"objective": kind}), None)

    with pytest.raises(SicError, match=cause):
        start()


def test_a_plugin_is_a_file_or_a_module_and_may_import_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    Path("folder/neighbouring_part.py").write_text("KIND = 'by_file'")
    start = "from tests.training.toy import Toy, loss, plugins\n"
    Path("folder/a.py").write_text(
        f"{start}from neighbouring_part import KIND\nplugins.register_codec(KIND, Toy, loss)"
    )
    Path("as_a_module.py").write_text(f"{start}plugins.register_codec('by_module', Toy, loss)")
    plugins.load("folder/a.py", "as_a_module")
    assert {"by_file", "by_module"} <= set(families.kinds())
    Path("b.py").write_text(f"{start}plugins.register_codec('by_file', Toy, loss)")
    with pytest.raises(SicError, match="both define the kind 'by_file'"):
        plugins.load("folder/a.py", "b.py")


def test_the_commands_name_what_is_wrong_with_a_model_or_a_plugin(refused, forget, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run").mkdir()
    Path("a.sic").write_bytes(Codec.load().compress(np.zeros((16, 16, 3), np.uint8), 1))
    command = "decompress", "a.sic", "a.png", "--model=run"
    refused("has no model.safetensors", *command)
    Path("run/config.json").touch()
    refused("`sic export run", *command)
    Path("run/model.safetensors").write_bytes(model_file.to_bytes(new_model()))
    forget()
    refused("of the kind 'toy': if a plugin defines it, give that file with --plugin", *command)
    refused("there is no plugin none.py", *command, "--plugin=none.py")
    refused("No module named 'none'", *command, "--plugin=none")
    Path("edited.py").write_text("\n1 / 0")
    refused("ZeroDivisionError: division by zero (edited.py, line 2)", *command, "--plugin=edited.py")
    Path("edited.py").write_text(Path(toy.__file__).read_text().replace("Dense(self.channels)", "Dense(3)"))
    refused("does not fit its plugin", *command, "--plugin=edited.py")
