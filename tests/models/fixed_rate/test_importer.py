"""Against the outputs of CompressAI itself. `make compressai-check` runs these at full size."""

import functools
import os
import re
from pathlib import Path

import jax
import numpy as np
import pytest
import safetensors.numpy

from sic_jax import Codec, SicError, compilation
from sic_jax.codec import families, importing, model_file
from sic_jax.coding.bitstream import container
from sic_jax.entropy.gaussian import gaussian_bits
from sic_jax.models.fixed_rate.network import Baseline
from sic_jax.training import config

FOLDER = Path(os.environ.get("SIC_COMPRESSAI_FIXTURES", Path(__file__).parents[2] / "fixtures" / "compressai"))
FAMILIES = {"mbt2018-mean": "hyperprior", "mbt2018": "autoregressive", "cheng2020-attn": "attention"}


def state(name):
    return safetensors.numpy.load_file(FOLDER / f"{name}.safetensors")


@functools.cache
def imported(name):
    return importing.convert(state(name), name), dict(np.load(FOLDER / f"{name}.npz"))


@pytest.mark.parametrize("name", FAMILIES)
def test_latents_likelihoods_and_reconstructions_agree(name, photo):
    model, theirs = imported(name)
    assert model.arch.family == FAMILIES[name]
    height, width = theirs["decoded"].shape[:2]
    medians = state(name)["entropy_bottleneck.quantiles"][:, 0, 1]

    def forward(net, pixels):
        # CompressAI's forward pass. Rounding starts from its latents, so that a tie cannot fall the other way.
        y, z_hat = theirs["y"][None], np.round(theirs["z"][None] - medians) + medians
        mean, scale = net.predict(np.round(y), z_hat)[0]
        centred = jax.numpy.round(y - mean) + mean
        picture = net.synthesise(centred if name == "mbt2018-mean" else np.round(y))
        return *net.encode(pixels), 2 ** -gaussian_bits(centred, mean, scale), 2 ** -net.prior(z_hat), picture

    run = compilation.jit(lambda p, x: Baseline(model.arch).apply({"params": p}, x, method=forward), quick=True)
    found = run(model.params, photo[None, :height, :width] / np.float32(255))
    ours = dict(zip(("y", "z", "y_likelihoods", "z_likelihoods", "x_hat"), (part[0] for part in found), strict=True))
    ours["x_hat"] = ours["x_hat"][:: round(height / len(theirs["x_hat"]))]
    for key, value in ours.items():
        assert theirs[key].std() > 0.002
        print(f"{name} {key}: {np.abs(value - theirs[key]).max():.1e}")
        np.testing.assert_allclose(value, theirs[key], rtol=0, atol=1e-4, err_msg=key)


@pytest.mark.parametrize("name", FAMILIES)
def test_real_files_have_its_size_and_its_pixels(name, photo):
    (model, theirs), height, width = imported(name), *imported(name)[1]["decoded"].shape[:2]
    codec = Codec(model)
    data = codec.compress(photo[:height, :width])
    decoded, parsed = codec.decode(data), container.parse(data)
    assert np.abs(decoded.latents.y_hat - theirs["y"]).max() < 0.501
    size, error = len(parsed.base) + len(parsed.levels[0]), np.abs(codec.render(decoded) - 1.0 * theirs["decoded"])
    print(f"{name}: {size} bytes against {theirs['bytes']}; pixels differ by {error.mean():.3f} on average")
    assert abs(size - theirs["bytes"]) < 0.01 * size + 16
    assert theirs["decoded"].std() > 5
    assert error.mean() < 0.05 * theirs["decoded"].std()


@pytest.mark.parametrize(
    ("preset", "count"), [("hyperprior", 7_028_003), ("autoregressive", 14_130_467), ("attention", 13_183_293)]
)
def test_the_presets_have_its_parameter_counts(preset, count):
    arch = config.override(config.load(f"regularizer:{preset}").config, []).model
    quantiles = 3 * arch.width  # CompressAI learns them; export computes them.
    assert sum(leaf.size for leaf in jax.tree.leaves(families.networks(arch).param_shapes())) + quantiles == count


@pytest.mark.parametrize("style", [{"matrices": "_matrices.", "biases": "_biases.", "factors": "_factors."},
                                   {"matrices": "_matrix", "biases": "_bias", "factors": "_factor"}])  # fmt: skip
def test_older_key_names_give_the_same_model(style):
    def older(key):
        key = re.sub(r"(matrices|biases|factors)\.", lambda found: style[found[1]], key)
        return "module." + key.replace(".skip.", ".downsample.")

    old = {older(key): value for key, value in state("cheng2020-attn").items()}
    assert model_file.to_bytes(importing.convert(old, "old")) == model_file.to_bytes(imported("cheng2020-attn")[0])


def test_the_command_imports_and_names_what_it_cannot(sic, refused, tmp_path):
    assert "autoregressive" in sic("import", FOLDER / "mbt2018.safetensors", tmp_path / "model")[1]
    assert Codec.load(tmp_path / "model").model.fingerprint == imported("mbt2018")[0].fingerprint
    refused("exists", "import", FOLDER / "mbt2018.safetensors", tmp_path / "model")
    refused(
        "not a checkpoint of the SIC authors' network, or of CompressAI's",
        "import",
        tmp_path / "model",
        tmp_path / "out",
    )
    refused("neither a PyTorch checkpoint", "import", __file__, tmp_path / "out")
    scale_only = state("mbt2018-mean") | {"h_s.4.bias": np.zeros(3, np.float32)}
    with pytest.raises(SicError, match=r"differs in h_s\.layer_2\.bias"):
        importing.convert(scale_only, "file")
