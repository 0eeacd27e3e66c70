"""`sic_jax.layers` and `sic_jax.data`, as someone's own training loop uses them."""

import doctest
import inspect
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sic_jax
from sic_jax import compilation, data, layers
from sic_jax.entropy import coding, float_form


@pytest.mark.slow
@pytest.mark.parametrize("module", [layers, data, coding, float_form])
def test_the_docstrings_examples_hold(module):
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("package", ["layers", "entropy", "losses", "metrics", "data", "plugins"])
def test_each_public_name_has_a_docstring(package):
    module = getattr(sic_jax, package)
    assert [name for name in getattr(module, "__all__", ()) if not inspect.getdoc(getattr(module, name))] == []


def test_the_package_and_its_codec_import_no_jax():
    program = "import sys, sic_jax; sic_jax.Codec.load(); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "layer",
    [layers.Conv(4, 3, 2), layers.UpConv(4), layers.Gdn(), layers.SwinStage(depth=2, heads=2, window=4)],
    ids=lambda layer: type(layer).__name__,
)
def test_gradients_mapped_over_examples_sum_to_that_of_their_batch(layer):
    x = np.random.default_rng(0).normal(size=(3, 6, 10, 8)).astype(np.float32)
    params = compilation.on_host(lambda key: layer.init(key, x), 0)
    gradient = jax.grad(lambda params, x: jnp.sum(jnp.square(layer.apply(params, x))))
    whole, each = jax.jit(lambda p: (gradient(p, x), jax.vmap(gradient, (None, 0))(p, x[:, None])))(params)
    assert all(np.any(leaf) for leaf in jax.tree.leaves(whole))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b.sum(0), atol=1e-4 * np.abs(a).max()), whole, each)
