import numpy as np
import pytest

from sic_jax import SicError
from sic_jax.coding.exact import byte_layers
from sic_jax.coding.runtime.sessions import Sessions
from sic_jax.contracts.networks import Program
from sic_jax.layers.convolution import convolve_bytes
from sic_jax.tracing import translator


def run(x, weight, bias, shift):
    """A 1×1 layer, as a graph and in XLA."""
    tensors = {"weight": weight[None, None], "bias": bias, "scale": np.ldexp(1.0, -shift)}
    tensors = {name: value.astype(np.float32) for name, value in tensors.items()}

    def function(params, exact, x):
        return convolve_bytes(x, exact["weight"], exact["bias"], exact["scale"], 1)

    program = Program(function, [f"uint8[1, h, w, {len(weight)}]"])
    graph = translator.derive(program, {}, {name: value.shape for name, value in tensors.items()})
    found = Sessions(lambda _: graph, {f"exact/{name}": value for name, value in tensors.items()})("layer", x)
    return found, function({}, tensors, x)


def test_the_largest_products_do_not_saturate_and_halves_round_to_even():
    rng = np.random.default_rng(0)
    weight, shift = np.hstack([np.tile([64, -64], (64, 1)), rng.integers(-2, 3, (64, 14))]), np.arange(16) % 4
    x = rng.integers(253, 256, (1, 9, 11, 64), np.uint8)
    shift[:2] = 6
    bias = (128 << shift) - 254 * weight.sum(0)
    whole, rest = np.divmod(x @ weight + bias, 1 << shift)
    assert (2 * rest == 1 << shift).mean() > 0.1
    for found in run(x, weight, bias, shift):
        np.testing.assert_array_equal(found, whole + (2 * rest + whole % 2 > 1 << shift))


def test_a_quantised_layer_is_valid_and_follows_its_floats():
    rng = np.random.default_rng(0)
    kernel, bias = rng.normal(0, np.geomspace(0.003, 0.3, 8), (40, 8)), np.full((1, 8), 100.3)
    tensors, x = byte_layers.quantise("a", kernel, bias), rng.integers(0, 60, (1, 8, 8, 40), np.uint8)
    byte_layers.check(tensors, "a")
    found, _ = run(x, tensors["a/weight"], tensors["a/bias"][0], tensors["a/shift"])
    assert np.abs(found - np.clip(x @ kernel + bias, 0, 255)).mean() < 0.5


@pytest.mark.parametrize(("part", "value"), [("weight", 65), ("bias", 2**24), ("shift", 17), ("shift", -1)])
def test_a_layer_that_might_differ_between_machines_is_refused(part, value):
    tensors = byte_layers.quantise("a", np.ones((4, 2)), np.zeros((1, 2)))
    tensors[f"a/{part}"].flat[0] = value
    with pytest.raises(SicError, match="exact arithmetic"):
        byte_layers.check(tensors, "a")
