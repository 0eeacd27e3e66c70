import re

import jax
import jax.numpy as jnp
import pytest

from sic_jax.codec import families
from sic_jax.layers.kernels.targets import tracing_for
from sic_jax.models.photo import estimate
from sic_jax.models.photo.parts import Parts
from tests.networks import ADAPTIVE


@pytest.mark.slow
@pytest.mark.parametrize(("target", "platform"), [("gpu", "cuda"), ("tpu", "tpu")])
def test_the_transform_and_the_entropy_networks_and_their_gradients_multiply_in_float32(target, platform):
    def loss(params, pixels):
        parts = Parts(ADAPTIVE, params)
        coefficients = parts.split_means(parts.analyse(pixels))
        magnitudes = jax.lax.stop_gradient(abs(coefficients))
        bits = parts.level_bits(estimate.activity_of(magnitudes), magnitudes)
        return jnp.sum(parts.draw(parts.split_means(coefficients, True))) + bits[-1]

    shapes = families.networks(ADAPTIVE).param_shapes(), jax.ShapeDtypeStruct((1, 32, 32, 3), jnp.float32)
    with tracing_for(target):
        text = jax.jit(jax.value_and_grad(loss)).trace(*shapes).lower(lowering_platforms=(platform,)).as_text()
    products = re.findall(r"stablehlo.(?:dot_general|convolution).*", text)
    assert len(products) > 100
    assert [line for line in products if "HIGHEST" not in line] == []
    # A TPU's compiler stalls on convolutions in full precision.
    assert ("stablehlo.convolution" in text) == (target == "gpu")
