"""The linear layer."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.layers.initializers import Initializer, fan_in
from sic_jax.layers.kernels.rows import biased, over_rows


class Dense(nn.Dense):
    """x @ kernel + bias over the last axis, with Flax's arguments and a kernel that is drawn on the host."""

    kernel_init: Initializer = fan_in()

    @nn.compact
    def __call__(self, inputs: jax.Array) -> jax.Array:
        kernel = self.param("kernel", self.kernel_init, (inputs.shape[-1], self.features), self.param_dtype)
        bias = self.param("bias", self.bias_init, (self.features,), self.param_dtype) if self.use_bias else None
        dtype = self.dtype or jnp.result_type(inputs, kernel)

        def layer(rows: jax.Array) -> jax.Array:
            product = jnp.matmul(rows.astype(dtype), kernel.astype(dtype), precision=self.precision)
            return product if bias is None else biased(product, bias)

        return over_rows(layer, inputs)
