"""examples/own_sampler.py: the sampler that is trained is the one that decodes real files."""

import dataclasses

import jax
import numpy as np
import pytest

from sic_jax import Codec, plugins
from sic_jax.codec import families, model_file
from sic_jax.contracts.model import Model
from sic_jax.training import config, run
from tests import runs
from tests.networks import random_params

EXAMPLE = runs.ROOT / "examples/own_sampler.py"


def settings_of(spec, *flags):
    return config.override(config.load(spec).config, flags)


@pytest.fixture(scope="module")
def plain():
    arch = settings_of("sic:tiny").model
    return families.networks(arch).export(random_params(arch))


@pytest.mark.slow
def test_the_sampler_shows_in_real_files_below_the_top_level(plain, photo, tmp_path):
    def variant(plugin, **changes):
        plugins.load(plugin)
        arch = families.kind("own_sampler").architecture(**dataclasses.asdict(plain.arch), **changes)
        params = families.networks(arch).new_params(0)
        stored = model_file.to_bytes(Model(arch, {name: plain.params[name] for name in params}, plain.exact))
        return Codec(model_file.from_bytes(stored, ""))

    edited = tmp_path / "edited.py"
    edited.write_text(EXAMPLE.read_text().replace("known.mean - self.temperature", "known.mean - 20"))
    codecs = Codec(plain), variant(EXAMPLE), variant(EXAMPLE, temperature=20.0), variant(edited)
    data = codecs[0].compress(photo[:64, :64])
    usual, own, hot, changed = (codec.decompress(data, level=1).astype(int) for codec in codecs)
    assert np.abs(own - usual).max() > 1
    assert np.abs(hot - own).max() > 1
    np.testing.assert_array_equal(changed, hot)
    np.testing.assert_array_equal(codecs[2].decompress(data), codecs[0].decompress(data))


def test_it_starts_from_a_plain_model_and_stays_a_variant(plain):
    objective = run.make_objective(settings_of(f"{EXAMPLE}:tiny", "--config.model.temperature=3"), plain)
    params = objective.initial_weights(None)["codec"].params
    jax.tree.map(np.testing.assert_array_equal, params["g_a"], plain.params["g_a"])
    assert (objective._model.arch.kind, objective._model.new_sampler().temperature) == ("own_sampler", 3)
