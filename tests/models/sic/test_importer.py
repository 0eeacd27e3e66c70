"""Against what the authors' own code computes at full size, under drawn weights."""

import json
import types

import jax
import numpy as np
import pytest
import safetensors.numpy

from sic_jax import Codec, SicError, compilation
from sic_jax.codec import families, importing, model_file
from sic_jax.coding.bitstream import container
from sic_jax.contracts.model import Model
from sic_jax.models.sic.importer import PUBLISHED
from sic_jax.models.sic.loss import idempotence, rate_deviation
from sic_jax.models.sic.network import Sic
from sic_jax.pictures import images
from sic_jax.training import config, run
from tests.networks import AUTHORS, PLAIN, random_params
from tests.second_decoder import SecondDecoder


@pytest.fixture(scope="module")
def authors(real_data):
    folder = real_data / "sic_authors"
    listed, state = json.loads((folder / "tensors.json").read_text()), {}
    for index, each in enumerate(listed["parameters"]):
        drawn = np.random.default_rng(index).standard_normal(each["shape"])
        state[each["name"]] = np.float32(np.array(each["mean"]) + each["std"] * drawn)
    unused = listed["buffers"] | {"lpips.lin0.model.1.weight": [1, 64, 1, 1], "dists.alpha": [1, 1475, 1, 1]}
    state |= {name: np.broadcast_to(np.nan, shape) for name, shape in unused.items()}
    codec = Codec(importing.convert({f"module.{name}": value for name, value in state.items()}, "theirs"))
    outputs = dict(np.load(folder / "outputs.npz")) | json.loads((folder / "outputs.json").read_text())
    return types.SimpleNamespace(state=state, codec=codec, pixels=images.read(folder / "input.png"), **outputs)


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-3)


@pytest.mark.slow
@pytest.mark.real_data
def test_a_real_file_has_their_latents_their_size_and_their_picture(authors, monkeypatch):
    codec = authors.codec
    y = codec.scheme.coder.analyse(authors.pixels)
    assert_close(y, authors.y)
    monkeypatch.setattr(codec.scheme.coder, "analyse", lambda rgb: y)
    data = codec.compress(authors.pixels)
    estimates = authors.z_bits + np.cumsum(authors.level_bits)
    np.testing.assert_allclose(8 * np.array(container.parse(data).sizes), estimates, rtol=0.02)
    decoded = codec.decode(data)
    error = codec.render(decoded) / 255 - authors.picture.clip(0, 1)
    print(f"y {np.abs(y - authors.y).max():.1e}; {8 * len(data) / estimates[-1]:.4f} of their bits")
    print(f"{-10 * np.log10(np.mean(error**2)):.1f} dB")
    assert -10 * np.log10(np.mean(error**2)) >= 48
    np.testing.assert_array_equal(codec.decode_latents(container.truncate(data, 2)), decoded.latents.y[..., :64])


@pytest.mark.slow
@pytest.mark.real_data
def test_the_entropy_model_and_its_rates_are_theirs(authors):
    def forward(net, y):
        z = net.summarise(y)
        y_hat, z_hat = jax.numpy.round(y), net.round_z(z)
        return z, z_hat, *net.predict(y_hat, z_hat), net.rates(y_hat + 0.4, z_hat, y_hat, z_hat)

    apply = compilation.jit(lambda p, y: Sic(PUBLISHED).apply({"params": p}, y, method=forward), quick=True)
    found = apply(authors.codec.model.params, authors.y[None])
    z, z_hat, predicted, hyper, rates = jax.tree.map(lambda x: np.array(x)[0], found)
    assert_close([z, z_hat], [authors.z, authors.z_hat])
    assert_close(np.dstack([hyper.scale, hyper.mean]), authors.hyper)
    assert_close(predicted, [authors.means, authors.scales])
    bpp = rates.rounded_bits / authors.pixels[..., 0].size
    np.testing.assert_allclose(
        [rates.z_bits, *rates.rounded_bits, rate_deviation(bpp), bpp[authors.level - 1]],
        [authors.z_bits, *authors.level_bits, authors.level_rate_std, authors.this_level_rate],
        rtol=1e-3,
    )


@pytest.mark.slow
@pytest.mark.real_data
def test_the_pictures_and_the_idempotence_terms_are_theirs(authors):
    network = authors.codec.scheme.run
    latents = np.float32([*authors.sampled_latents, np.round(authors.y)])
    pictures = np.stack([network("synthesise", each, np.array(authors.level, np.int32)) for each in latents])
    assert_close(pictures[-1], authors.picture)
    again = np.stack([network("analyse", picture) for picture in pictures.clip(0, 1)])
    sent = Sic(PUBLISHED).sent(np.array([authors.level, authors.level, 16])).reshape(1, 3, -1)
    mse = np.mean(np.square(pictures.clip(0, 1) - authors.pixels / 255), axis=(1, 2, 3))
    np.testing.assert_allclose(
        [mse[-1], mse[:-1].mean(), *idempotence(again[None], latents[None], sent)],
        [authors.mse_top, authors.mse_level, authors.synset_term, authors.detail_term],
        rtol=1e-3,
    )


@pytest.mark.slow
@pytest.mark.real_data
def test_a_whole_checkpoint_with_one_fault_is_named(authors):
    newer = {key.replace("._matrix", ".matrices."): value for key, value in authors.state.items()}
    with pytest.raises(SicError, match=r"it lacks hs\.2\.bias$"):
        importing.convert({key: value for key, value in newer.items() if key != "hs.2.bias"}, "theirs")


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("ga.norm.bias", np.zeros(256), "ga.norm.bias has the shape [256], not [512]"),
        ("gs.layers.3.blocks.1.norm1.bias", np.zeros(256), "has no tensor 'gs.layers.3.blocks.1.norm1.bias'"),
        ("ga.norm.bias", np.full(512, np.inf), "ga.norm.bias is not all finite"),
        ("ga.norm.bias", np.zeros(512), "it lacks "),
        ("encoder.weight", np.zeros(3), "is not a checkpoint of the SIC authors' network"),
    ],
)
def test_what_does_not_fit_is_named(name, value, cause, refused, tmp_path):
    safetensors.numpy.save_file({name: value}, tmp_path / "in.model")
    refused(cause, "import", tmp_path / "in.model", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("preset", ["sic:paper", "sic_gan:paper"])
@pytest.mark.parametrize("arch", [PUBLISHED, type(PUBLISHED)()], ids=["imported", "first release"])
def test_the_papers_presets_start_from_either_model_and_keep_its_conventions(preset, arch):
    settings = config.override(config.load(preset).config, [])
    assert run.make_objective(settings, Model(arch, {}, {}))._model.arch == arch


@pytest.mark.slow
def test_files_round_z_as_training_does_and_the_medians_are_in_the_fingerprint(photo, tmp_path):
    params = random_params(AUTHORS) | {"z_medians": np.float32([0.375, -0.25, 0.4375])}
    codec, pixels = Codec(families.networks(AUTHORS).export(params)), photo[:48, :80]
    (tmp_path / "model").write_bytes(model_file.to_bytes(codec.model))
    data = Codec.load(tmp_path / "model").compress(pixels)
    latents = codec.decode(data).latents
    np.testing.assert_array_equal(SecondDecoder(tmp_path / "model").latents(data, 0), latents.y)

    def forward(net, pixels):
        return net(pixels)[0], net.round_z(net.encode(pixels)[1])

    apply = compilation.jit(lambda p, x: Sic(AUTHORS).apply({"params": p}, x, method=forward), quick=True)
    picture, z_hat = apply(params, pixels[None] / np.float32(255))
    np.testing.assert_array_equal(latents.z_hat, z_hat[0])
    np.testing.assert_allclose(codec.decompress(data), 255 * picture[0].clip(0, 1), atol=0.51)

    moved = params | {"z_medians": params["z_medians"] + 1}
    others = [families.networks(AUTHORS).export(moved), families.networks(PLAIN).export(params | {"z_medians": None})]
    assert len({model.fingerprint for model in (codec.model, *others)}) == 3
