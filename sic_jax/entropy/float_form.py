"""Real files from any entropy model, through its floats. Only the kind of machine that wrote one is sure to read it."""

import abc
import platform
import struct
import zlib
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import partial_eval

from sic_jax.coding.bitstream import tables
from sic_jax.coding.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.entropy import coding
from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.entropy.gaussian import gaussian_bits
from sic_jax.entropy.hyperprior import Coded
from sic_jax.errors import SicError
from sic_jax.layers.gradients import add_noise, ste_round

_UINT32 = struct.Struct("<I")


class Sender(abc.ABC):
    """Takes values [B, ...] to the decoder, and returns what arrives. Training, writing and reading each have one."""

    def gaussian(self, values: jax.Array, mean: Any, scale: Any, where: Any = True) -> jax.Array:
        """Sends round(values − mean), and returns that plus the mean. Only `where` is sent; the rest comes out as 0."""
        mean, scale, where = (jnp.broadcast_to(each, values.shape) for each in (mean, scale, where))
        where = where.astype(bool)
        return jnp.where(where, self._gaussian(values - mean, scale, where) + mean, 0)

    @abc.abstractmethod
    def factorized(self, values: jax.Array, prior: FactorizedPrior) -> jax.Array:
        """Sends round(values) under a learned density for each channel, and returns that."""

    @abc.abstractmethod
    def _gaussian(self, centred: jax.Array, scale: jax.Array, where: jax.Array) -> jax.Array:
        """The rounded values, whose mean is zero."""


class FloatEntropyModel(nn.Module):
    """The base of an entropy model of any layers and any order. A subclass writes `code`, and nothing else.

    Its files are tied to the kind of machine that wrote them. On another, a checksum of the latents may refuse them.

    Examples:
        >>> class Plain(FloatEntropyModel):
        ...     @nn.compact
        ...     def code(self, y, send):
        ...         return send.gaussian(y, 0.0, jnp.exp(self.param("log_scale", nn.initializers.zeros, y.shape[-1])))
        >>> y = jnp.array([[[[0.2, -1.7]]]])
        >>> coder = Plain().coder(Plain().init(jax.random.key(0), y)["params"])
        >>> coder.decompress(coder.compress(y[0]), y.shape[1:]).tolist()
        [[[0.0, -2.0]]]
    """

    def code(self, y: jax.Array, send: Sender) -> jax.Array:
        """ŷ, for y [B, h, w, C]. What `send` is given besides the values may come only from what it has returned."""
        raise NotImplementedError

    def __call__(self, y: jax.Array, key: jax.Array | None = None) -> Coded:
        """With a `key`, the bits are those of noisy values, as training needs. Without, they are those of ŷ."""
        send = _Estimate(key)
        with jax.default_matmul_precision("float32"):
            return Coded(self.code(y, send), send.bits)

    @nn.nowrap
    def coder(self, params: dict[str, Any]) -> "FloatCoder":
        """To write and read real bytes."""
        return FloatCoder(self.clone(), params)

    @nn.nowrap
    def require_causal(self, params: dict[str, Any], shape: tuple[int, ...]) -> None:
        """Refuses a model that no decoder could follow. It traces the model, so `params` may be only shapes."""

        def decoders_view(y: jax.Array, params: dict[str, Any]) -> list[jax.Array]:
            send = _Record()
            return [jnp.asarray(self.apply({"params": params}, y, send, method="code")), *send.needed]

        jaxpr = jax.make_jaxpr(decoders_view)(jax.ShapeDtypeStruct((1, *shape), jnp.float32), params).jaxpr
        if partial_eval.dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1][0]:
            raise SicError(
                f"no decoder could follow {type(self).__name__}.code: a mean, a scale or its result comes from y "
                "itself, and they may come only from what `send` has returned"
            )


class FloatCoder:
    """Codes one picture's latents. Make one with `FloatEntropyModel.coder`."""

    def __init__(self, model: FloatEntropyModel, params: dict[str, Any]) -> None:
        self._model, self._params = model, params

    def compress(self, y: jax.Array | np.ndarray) -> tuple[bytes, bytes]:
        """A checksum of the integers, and their bytes, for y [h, w, C]."""
        self._model.require_causal(self._params, y.shape)
        send = _Writer()
        self._run(y, send)
        return _UINT32.pack(send.checksum), b"".join(_UINT32.pack(len(piece)) + piece for piece in send.pieces)

    def decompress(self, chunks: tuple[bytes, bytes], shape: tuple[int, ...]) -> np.ndarray:
        """ŷ as float32, where `shape` is (h, w, C)."""
        send = _Reader(chunks[1])
        try:
            y_hat = self._run(np.zeros(shape, np.float32), send)
        except SicError as error:
            raise _mismatch() from error
        if send.rest or _UINT32.pack(send.checksum) != chunks[0]:
            raise _mismatch()
        return y_hat

    @jax.default_matmul_precision("float32")
    def _run(self, y: jax.Array | np.ndarray, send: Sender) -> np.ndarray:
        """Without `jax.jit`, the writer and the reader run the very same operations."""
        y_hat = self._model.apply({"params": self._params}, jnp.asarray(y, jnp.float32)[None], send, method="code")
        return np.asarray(y_hat, np.float32)[0]


def machine() -> str:
    """What decides how floats are rounded here."""
    text = f"{platform.machine()} {platform.system()}, {jax.local_devices()[0].device_kind}, JAX {jax.__version__}"
    return text.encode("ascii", "replace").decode()[:128]


class _Estimate(Sender):
    def __init__(self, key: jax.Array | None) -> None:
        self._key, self.bits = key, jnp.zeros(())

    def factorized(self, values: jax.Array, prior: FactorizedPrior) -> jax.Array:
        self._count(prior(self._relaxed(values)))
        return ste_round(values)

    def _gaussian(self, centred: jax.Array, scale: jax.Array, where: jax.Array) -> jax.Array:
        self._count(jnp.where(where, gaussian_bits(self._relaxed(centred), jnp.zeros(()), scale), 0))
        return ste_round(centred)

    def _relaxed(self, values: jax.Array) -> jax.Array:
        if self._key is None:
            return ste_round(values)
        self._key, key = jax.random.split(self._key)
        return add_noise(values, key)

    def _count(self, bits: jax.Array) -> None:
        self.bits += jnp.sum(bits, axis=tuple(range(1, bits.ndim)))


class _Record(Sender):
    """Lets no value through, and lists what a decoder needs to read them. A mean shows wherever it matters."""

    def __init__(self) -> None:
        self.needed: list[jax.Array] = []

    def factorized(self, values: jax.Array, prior: FactorizedPrior) -> jax.Array:
        return jnp.zeros(values.shape)

    def _gaussian(self, centred: jax.Array, scale: jax.Array, where: jax.Array) -> jax.Array:
        self.needed += [scale, where]
        return jnp.zeros(centred.shape)


class _Stream(Sender):
    """What writing and reading share. Each call of the model is one piece."""

    def __init__(self) -> None:
        self.checksum = 0

    def _arrived(self, integers: np.ndarray, where: np.ndarray) -> jax.Array:
        self.checksum = zlib.crc32(integers.astype("<i4").tobytes(), self.checksum)
        values = np.zeros(where.shape, np.float32)
        values[where] = integers
        return jnp.asarray(values)


class _Writer(_Stream):
    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[bytes] = []

    def factorized(self, values: jax.Array, prior: FactorizedPrior) -> jax.Array:
        integers, encoder = coding.integers(np.asarray(values)).ravel(), Encoder(_tables(prior))
        encoder.write(integers, _by_channel(values.shape))
        self.pieces.append(encoder.finish())
        return self._arrived(integers, np.ones(values.shape, bool))

    def _gaussian(self, centred: jax.Array, scale: jax.Array, where: jax.Array) -> jax.Array:
        sent = np.asarray(where)
        integers = coding.integers(np.asarray(centred)[sent])
        self.pieces.append(coding.write_gaussian(integers, coding.floats(np.asarray(scale)[sent], "scales")))
        return self._arrived(integers, sent)


class _Reader(_Stream):
    def __init__(self, data: bytes) -> None:
        super().__init__()
        self.rest = data

    def factorized(self, values: jax.Array, prior: FactorizedPrior) -> jax.Array:
        integers = Decoder(_tables(prior), self._piece()).read(_by_channel(values.shape))
        return self._arrived(integers, np.ones(values.shape, bool))

    def _gaussian(self, centred: jax.Array, scale: jax.Array, where: jax.Array) -> jax.Array:
        sent = np.asarray(where)
        scales = coding.floats(np.asarray(scale)[sent], "scales")
        return self._arrived(coding.read_gaussian(self._piece(), scales), sent)

    def _piece(self) -> bytes:
        end = _UINT32.size + int.from_bytes(self.rest[: _UINT32.size], "little")
        piece, self.rest = self.rest[_UINT32.size : end], self.rest[end:]
        return piece


def _tables(prior: FactorizedPrior) -> Tables:
    """One for each channel, about zero."""
    edges = np.arange(tables.ALPHABET, dtype=np.float32) - tables.RADIUS - 0.5
    logits = np.asarray(prior.logits(jnp.tile(edges[:, None], prior.channels)), np.float64)
    return Tables(tables.frequencies(np.maximum.accumulate(0.5 + 0.5 * np.tanh(logits.T / 2), axis=1)))


def _by_channel(shape: tuple[int, ...]) -> tables.Coding:
    channels = np.broadcast_to(np.arange(shape[-1]), shape).ravel()
    return tables.Coding(channels, np.zeros_like(channels), np.zeros_like(channels))


def _mismatch() -> SicError:
    return SicError(
        "the latents do not match their checksum: this entropy model codes through floats, so its files need the kind "
        f"of machine and the version of the model's code that wrote them. This machine is {machine()}"
    )
