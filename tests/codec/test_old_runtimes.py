"""ONNX Runtime up to 1.28 drops a bias that is not constant. The oldest install runs these under such a version."""

import contextlib
import dataclasses

import numpy as np
import onnx
import pytest

from sic_jax import Codec, SicError
from sic_jax.coding.bitstream import container
from sic_jax.coding.runtime import graph_file, known_answer
from tests import golden, write_graphs


@pytest.mark.parametrize("name", golden.DROPPED_BIASES)
def test_a_file_that_was_written_under_one_opens_whole_and_cut(name):
    golden.check(name)
    codec, data, expected = golden.codec(name), golden.data(name), np.load(golden.FOLDER / f"{name}.npz")
    for level, key in ((1, "pixels"), (4, "pixels_4")):
        np.testing.assert_allclose(codec.decompress(data, level, seed=3), expected[key].astype(int), atol=1)
    cut = codec.decode_latents(container.truncate(data, max_bytes=len(data) - 30))
    assert (cut * np.sign(expected["y"]) == np.abs(cut)).all()
    assert (np.abs(cut) <= np.abs(expected["y"])).all()


def test_a_tiny_file_that_is_valid_under_the_right_networks_by_chance_still_gives_its_picture(photo):
    codec, by_chance, wrong = golden.codec("photo-2"), 0, 0
    header = container.parse_header(codec.compress(photo[:16, :16], 1))
    for exact in codec.scheme.miscomputed_tensors():
        old = Codec(dataclasses.replace(codec.model, exact=exact))
        for left in range(0, 420, 7):
            file = container.parse(old.compress(photo[140:156, left : left + 16], 3))
            file = dataclasses.replace(file, header=header)
            first = file.base, file.levels[:1], 16, 16
            expected = old.scheme.decode(*first).y
            np.testing.assert_array_equal(codec.decode(file.to_bytes(), 1).latents.y, expected)
            wrong += not np.array_equal(codec.decode(container.truncate(file.to_bytes(), 1)).latents.y, expected)
            with contextlib.suppress(SicError):
                by_chance += not np.array_equal(codec.scheme.decode(*first).y, expected)
    # A right runtime writes the bytes of the rest for another picture, and only a later level tells them apart.
    assert by_chance >= 5
    assert wrong < by_chance


def test_no_graph_that_ships_gives_them_the_constant_zero_point_that_they_need_for_it():
    graphs = [*golden.codec("photo-2").model.graphs.values(), *write_graphs.known_answer_graphs().values()]
    layers = 0
    for graph in (onnx.load_from_string(each.onnx).graph for each in graphs):
        varying = {each.name for each in graph.input}
        for node in graph.node:
            if node.op_type == "QLinearConv":
                assert node.input[2] in varying
                layers += 1
            if node.op_type != "Shape" and varying.intersection(node.input):
                varying.update(node.output)
    assert layers > 30


def test_a_runtime_that_drops_a_bias_is_refused_before_it_codes(monkeypatch, tmp_path):
    graph = graph_file.load(known_answer.GRAPH)["layers"]
    model = onnx.load_from_string(graph.onnx)
    next(node for node in model.graph.node if node.op_type == "QLinearConv").input.pop()
    (tmp_path / "faulty").write_bytes(graph_file.to_bytes({"layers": graph._replace(onnx=model.SerializeToString())}))
    monkeypatch.setattr(known_answer, "GRAPH", tmp_path / "faulty")
    known_answer.check.cache_clear()
    with pytest.raises(SicError, match=r"ONNX Runtime .* wrong integers"):
        golden.codec("photo-2").compress(np.zeros((8, 8), np.uint8))
    with pytest.raises(SicError, match=r"ONNX Runtime .* wrong integers"):
        golden.codec("photo-2").decompress(golden.data("photo-2"))
