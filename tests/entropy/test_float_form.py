import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sic_jax import SicError, compilation, entropy, layers

Y = np.random.default_rng(0).normal(0, 2, (1, 25, 31, 8)).astype(np.float32)


class Checkerboard(entropy.FloatEntropyModel):
    """Side information, then the anchors, then the rest from those, through an activation that has no exact form."""

    @nn.compact
    def code(self, y, send):
        z_hat = send.factorized(layers.Dense(2)(y), entropy.FactorizedPrior(2, filters=(3,)))
        anchors = (jnp.indices(y.shape[1:3]).sum(0) % 2 == 0)[..., None]
        first = send.gaussian(y, 0.1 * layers.Dense(8)(z_hat), 2.0, where=anchors)
        mean, scale = jnp.split(jnp.sin(layers.Conv(16, 3)(first)), 2, axis=-1)
        return first + send.gaussian(y, mean, 2.5 + scale, where=~anchors)


@pytest.fixture(scope="module")
def params():
    return compilation.on_host(lambda key: Checkerboard().init(key, Y)["params"], 0)


@pytest.fixture(scope="module")
def chunks(params):
    return Checkerboard().coder(params).compress(Y[0])


def test_the_bytes_give_the_latents_and_the_bits_that_training_sees(params, chunks):
    y_hat, bits = Checkerboard().apply({"params": params}, Y)
    np.testing.assert_array_equal(Checkerboard().coder(params).decompress(chunks, Y.shape[1:]), y_hat[0])
    assert np.abs(y_hat - Y).max() <= 0.5 + 1e-6
    assert 8 * sum(map(len, chunks)) == pytest.approx(float(bits[0]), rel=0.02)


def test_the_rate_trains_every_weight(params):
    rate = jax.grad(lambda p: Checkerboard().apply({"params": p}, Y[:, :4, :4], jax.random.key(0)).bits[0])
    assert all(np.any(leaf) for leaf in jax.tree.leaves(compilation.jit(rate, quick=True)(params)))


def test_a_machine_that_rounds_otherwise_gets_an_error_and_no_latents(params, chunks):
    elsewhere = jax.tree.map(lambda leaf: leaf * np.float32(1.001), params)
    with pytest.raises(SicError, match="kind of machine"):
        Checkerboard().coder(elsewhere).decompress(chunks, Y.shape[1:])


def test_another_checksum_or_length_is_refused(params, chunks):
    for wrong in ((bytes(4), chunks[1]), (chunks[0], chunks[1] + bytes(4)), (chunks[0], chunks[1][:-40])):
        with pytest.raises(SicError, match="checksum"):
            Checkerboard().coder(params).decompress(wrong, Y.shape[1:])


@pytest.mark.parametrize(
    "code",
    [
        lambda y, send: send.gaussian(y, y / 2, 1.0),
        lambda y, send: send.gaussian(y, 0.0, nn.relu(y)),
        lambda y, send: send.gaussian(y, 0.0, 1.0, where=y > 0),
        lambda y, send: send.gaussian(y, 0.0, 1.0) / 2 + y / 2,
    ],
)
def test_a_model_that_reads_what_it_has_not_sent_is_refused(code):
    class Peeking(entropy.FloatEntropyModel):
        def code(self, y, send):
            return code(y, send)

    with pytest.raises(SicError, match="no decoder could follow"):
        Peeking().coder({}).compress(Y[0])
