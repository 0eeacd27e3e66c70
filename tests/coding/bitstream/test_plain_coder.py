"""The coder in plain Python, held to constriction's."""

import numpy as np
import pytest

from sic_jax.coding.bitstream import plain_coder
from tests import golden
from tests.coding.runtime.test_sessions import python

stream = pytest.importorskip("constriction").stream


def batch(random, size):
    """Symbols that take from almost no bits to 24, so that there are carries, and each coder's arguments for them."""
    count = random.integers(1, 12)
    if size == 1:
        sizes = (1 << random.integers(1, 17, count)).astype(np.int32)
        return random.integers(sizes, dtype=np.int32), (stream.model.Uniform(), sizes), (plain_coder.Uniform(), sizes)
    weights = random.multinomial(2**24 - size, random.dirichlet([0.1] * size, count)).astype(np.float32)
    theirs, ours = (module.Categorical(perfect=False) for module in (stream.model, plain_coder))
    return random.integers(size, size=count, dtype=np.int32), (theirs, weights), (ours, weights)


def test_it_writes_the_same_words_after_every_batch_and_reads_them():
    random, padded = np.random.default_rng(0), 0
    for _ in range(100):
        theirs, ours = stream.queue.RangeEncoder(), plain_coder.RangeEncoder()
        assert not len(ours.get_compressed())
        batches = [batch(random, size) for size in random.choice([1, 2, 3, 64], 20)]
        for symbols, their_model, our_model in batches:
            theirs.encode(symbols, *their_model)
            ours.encode(symbols, *our_model)
            words = ours.get_compressed()
            assert words.tolist() == theirs.get_compressed().tolist()
            padded += words[-1] == 0
        decoder = plain_coder.RangeDecoder(words)
        assert all((decoder.decode(*model) == symbols).all() for symbols, _, model in batches)
        assert decoder.maybe_exhausted()
    assert padded


def test_it_reads_any_words_the_same_and_refuses_the_same():
    def outcome(decoder, model):
        try:
            return decoder.decode(*model).tolist(), decoder.maybe_exhausted()
        except AssertionError:
            return None

    random, refused = np.random.default_rng(0), 0
    for _ in range(300):
        words = np.where(random.random(6) < 0.5, 2**32 - 1, random.integers(2**32, size=6)).astype(np.uint32)
        theirs, ours = stream.queue.RangeDecoder(words), plain_coder.RangeDecoder(words)
        for _, their_model, our_model in (batch(random, size) for size in random.choice([1, 2, 3, 64], 15)):
            found = outcome(ours, our_model)
            assert found == outcome(theirs, their_model)
            if found is None:
                refused += 1
                break
    assert 0 < refused < 300


def test_without_constriction_the_bundled_models_give_the_same_files_and_pictures(photo, tmp_path):
    program = """
import sys
sys.modules["constriction"] = None
import numpy as np, sic_jax
for name in sys.argv[2:]:
    codec = sic_jax.Codec.load(f"bundled:{name}")
    data = codec.compress(np.load(sys.argv[1]), max_bytes=700)
    print(data.hex(), codec.decode_latents(data).tobytes().hex())
"""
    np.save(tmp_path / "pixels.npy", pixels := photo[100:148, 150:214])
    lines = python(program, tmp_path / "pixels.npy", *golden.BUNDLED).stdout.splitlines()
    for codec, line in zip(map(golden.codec, golden.BUNDLED), lines, strict=True):
        data = codec.compress(pixels, max_bytes=700)
        assert line.split() == [data.hex(), codec.decode_latents(data).tobytes().hex()]
