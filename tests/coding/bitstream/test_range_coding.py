import constriction
import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.stats import norm

from sic_jax import SicError
from sic_jax.coding.bitstream import alpha, tables
from sic_jax.coding.bitstream.range_coding import Decoder, Encoder, Tables

TABLES = Tables(tables.gaussian_frequencies())
VALUES = st.integers(-40, 40) | st.integers(-(2**30), 2**30)


@hypothesis.given(st.lists(st.tuples(VALUES, st.integers(-(2**20), 2**20), st.integers(0, 113)), min_size=1))
def test_any_integer_is_codable_under_any_gaussian(rows):
    values, means, scales = np.array(rows).T
    coding, encoder = tables.gaussian_coding(means, scales), Encoder(TABLES)
    encoder.write(values, coding)
    encoder.write(-values, coding)
    decoder = Decoder(TABLES, encoder.finish())
    assert (decoder.read(coding) == values).all()
    assert (decoder.read(coding) == -values).all()


@pytest.mark.parametrize("index", [8, 20, 49, 50, 57, 80, 113])
def test_size_is_near_the_entropy_at_every_scale(index):
    rng, scale = np.random.default_rng(0), tables.ladder(index)
    means = rng.integers(-3200, 3200, 20_000)
    values = np.rint(rng.normal(means / 32, scale)).astype(np.int64)
    ideal = -np.log2(norm.cdf(values + 0.5, means / 32, scale) - norm.cdf(values - 0.5, means / 32, scale)).sum()
    encoder = Encoder(TABLES)
    encoder.write(values, tables.gaussian_coding(means, np.full_like(means, index)))
    assert 8 * len(encoder.finish()) == pytest.approx(ideal, rel=0.002, abs=64)


@pytest.mark.parametrize("outlier", [-7, 7, -8, 8, 31, -(2**20)])
def test_large_batches_are_read_before_and_after_one_that_has_a_far_value(outlier):
    rng, encoder = np.random.default_rng(0), Encoder(TABLES)
    coding = tables.gaussian_coding(rng.integers(-3200, 3200, 600), rng.integers(30, size=600))
    batches = coding.centre + rng.integers(-2, 3, (4, 600))
    batches[2, 300] = coding.centre[300] + outlier
    for values in batches:
        encoder.write(values, coding)
    decoder = Decoder(TABLES, encoder.finish())
    np.testing.assert_array_equal([decoder.read(coding) for _ in batches], batches)
    decoder.finish()


def test_the_encoder_writes_what_the_whole_tables_would():
    rng, frequencies = np.random.default_rng(0), tables.gaussian_frequencies()
    rows, symbols = rng.integers(len(frequencies), size=5000), rng.integers(tables.ALPHABET, size=5000, dtype=np.int32)
    weights, places = (each[tables.ALPHABET * rows + symbols] for each in TABLES.abridged)
    whole, abridged = constriction.stream.queue.RangeEncoder(), constriction.stream.queue.RangeEncoder()
    whole.encode(symbols, constriction.stream.model.Categorical(perfect=False), TABLES.weights[rows])
    abridged.encode(places, constriction.stream.model.Categorical(perfect=False), weights)
    np.testing.assert_array_equal(abridged.get_compressed(), whole.get_compressed())


@pytest.mark.parametrize("chunk", [b"\xff" * 8, b"odd", b""])
def test_impossible_data_is_an_error(chunk):
    with pytest.raises(SicError, match="damaged"):
        Decoder(TABLES, chunk).read(tables.gaussian_coding(np.zeros(9, int), np.zeros(9, int)))


def test_alpha_is_lossless_and_checked():
    plane = np.random.default_rng(0).integers(0, 256, (5, 7), np.uint8)
    found, rest = alpha.unpack(alpha.pack(plane) + b"rest", 5, 7)
    assert (found == plane).all()
    assert rest == b"rest"
    for data, height in ((alpha.pack(plane), 4), (alpha.pack(plane)[:-2], 5), (b"junk", 5)):
        with pytest.raises(SicError, match="alpha"):
            alpha.unpack(data, height, 7)
