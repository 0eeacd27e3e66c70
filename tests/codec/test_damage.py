"""Seeded versions of the fuzzer's work."""

import json

import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st

from sic_jax import SicError
from sic_jax.coding.bitstream import container
from tests import fuzz, golden

names = st.sampled_from(golden.NAMES)
edits = st.lists(st.tuples(st.floats(0, 1, exclude_max=True), st.integers(1, 255)), min_size=1, max_size=4)
values = st.one_of(
    st.none(), st.booleans(), st.floats(), st.text(max_size=2), st.integers(-1, 9), st.integers(),
    st.lists(st.one_of(st.integers(-1, 9), st.none()), max_size=4),
)  # fmt: skip


def edited(data, changes):
    data = bytearray(data)
    for place, bits in changes:
        data[int(place * len(data))] ^= bits
    return bytes(data)


@pytest.mark.slow
@settings(max_examples=150)
@given(names, edits)
def test_a_changed_file_is_refused_and_with_its_checksums_mended_breaks_nothing(name, changes):
    data = edited(golden.data(name), changes)
    fuzz.try_file(data)
    if data != golden.data(name):
        with pytest.raises(SicError):
            golden.codec(name).decompress(data)


@settings(max_examples=100)
@given(st.sampled_from(golden.VERSION_2 + golden.LOSSLESS), edits)
def test_a_changed_file_of_a_later_version_is_refused_and_with_its_checksums_mended_breaks_nothing(name, changes):
    data = edited(golden.data(name), [(place**3, bits) for place, bits in changes])  # The parts are near the start.
    fuzz.try_file(data)
    if data != golden.data(name):
        with pytest.raises(SicError):
            container.parse(data)


@given(st.sampled_from(list(fuzz.part_seeds())), edits)
def test_a_changed_part_breaks_nothing(part, changes):
    fuzz.try_file(edited(part, changes))


@settings(max_examples=25)
@given(names, edits)
def test_a_changed_model_breaks_nothing(name, changes):
    fuzz.try_model(edited((golden.FOLDER / f"{name}.safetensors").read_bytes(), changes))


@given(names, values, st.data())
def test_any_value_in_a_models_description_breaks_nothing(name, value, data):
    with safetensors.safe_open(path := golden.FOLDER / f"{name}.safetensors", "numpy") as file:
        description = json.loads(file.metadata()["sic_jax"])
    section = data.draw(st.sampled_from([description, description["architecture"]]))
    section[data.draw(st.sampled_from(sorted(section)))] = value
    fuzz.try_model(safetensors.numpy.save(safetensors.numpy.load_file(path), {"sic_jax": json.dumps(description)}))
