import jax
import numpy as np

from sic_jax import compilation
from sic_jax.layers.spectral import SpectralConv


def test_weights_are_drawn_without_a_cpu_backend_and_are_those_of_a_compiled_init(monkeypatch):
    def init(key):
        return SpectralConv(4, 3).init(key, np.zeros((1, 4, 4, 2), np.float32))

    expected, devices = jax.jit(init)(jax.random.key(1)), jax.local_devices

    def without_cpu(process_index=None, backend=None):
        """As under JAX_PLATFORMS=cuda."""
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu")
        return devices(process_index, backend)

    monkeypatch.setattr("jax._src.xla_bridge.local_devices", without_cpu)
    found = compilation.on_host(init, 1)
    assert found["params"]["kernel"].std() > 0.1
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), found, expected)
