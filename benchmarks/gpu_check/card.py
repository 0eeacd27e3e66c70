"""Which device this is, and the rate of a plain matrix product on it."""

import platform

import jax

from benchmarks.gpu_check.clock import seconds_each
from benchmarks.gpu_check.parts import Bench, Result
from sic_jax import devices
from sic_jax.coding.runtime import sessions
from sic_jax.training import hardware


def device(bench: Bench) -> Result:
    """It fails on a machine with an accelerator that JAX cannot use."""
    found = {"devices": hardware.describe(), "platform": jax.default_backend(), "cores": sessions.threads()}
    versions = {"python": platform.python_version(), "jax": jax.__version__}
    return {"agrees": jax.default_backend() == devices.attached()} | found | versions


def products(bench: Bench) -> Result:
    """Of random matrices, at the default precision, which on a card is TF32 for float32."""
    side, product = 256 if bench.small else 8192, jax.jit(jax.numpy.matmul)
    matrices = {dtype: jax.random.normal(jax.random.key(0), (side, side), dtype) for dtype in ("bfloat16", "float32")}
    jax.block_until_ready([product(x, x) for x in matrices.values()])
    bench.wait_for_turn()

    def rate(x: jax.Array) -> float:
        def ten() -> None:
            jax.block_until_ready([product(x, x) for _ in range(10)])

        return 20 * side**3 / seconds_each(ten, lambda: None, 0.1 if bench.small else 1) / 1e12

    return {"tflop_per_second": {dtype: rate(x) for dtype, x in matrices.items()}}
