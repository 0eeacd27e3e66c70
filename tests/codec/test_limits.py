"""What a file can make a decoder spend. benchmarks/forged_sizes.py has the times."""

import dataclasses
import tracemalloc

import numpy as np
import pytest

from sic_jax import SicError
from sic_jax.codec import size_limit, spot_check
from sic_jax.coding.bitstream import alpha, container, map_coding
from sic_jax.coding.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.models.photo import passes, scheme
from tests import forged, golden


def test_a_decoder_stops_at_the_first_batch_that_its_chunk_cannot_hold():
    tables, rows = Tables(np.array([[2**23, 2**23]])), np.zeros(16, int)
    (encoder := Encoder(tables)).write_flags(np.zeros(64, bool), np.zeros(64, int))
    decoder = Decoder(tables, chunk := encoder.finish())
    for _ in range(len(chunk) // 2):
        assert not decoder.read_flags(rows).any()
    with pytest.raises(SicError, match="damaged"):
        decoder.read_flags(rows)


def test_a_map_stops_where_its_words_end():
    assert not map_coding.unpack(forged.flat_map(100), 10, 10, 16)[0].any()
    with pytest.raises(SicError, match="damaged"):
        map_coding.unpack(bytes(4), 10, 10, 16)


@pytest.mark.parametrize("name", [*golden.BUNDLED, "sic", "autoregressive", "segmentation"])
def test_a_small_file_that_claims_a_large_picture_is_refused(name):
    for data in forged.files(name, 1024, 1024).values():
        with pytest.raises(SicError, match="damaged"):
            golden.codec(name).decode(data)


def test_photo_2_refuses_it_before_it_takes_the_pictures_memory():
    (codec := golden.codec("photo-2")).decode(golden.data("photo-2"))
    files = forged.files("photo-2", 512, 60000)
    tracemalloc.start()
    try:
        for form in ("a valid map and empty levels", "random bytes", "alpha"):
            with pytest.raises(SicError, match="damaged"):
                codec.decode(files[form])
        assert tracemalloc.get_traced_memory()[1] < 512 * 60000 // 2
    finally:
        tracemalloc.stop()


def test_the_probe_reads_the_batches_that_decoding_does(photo, monkeypatch):
    codec, pixels = golden.codec("photo-2"), photo[:, :40]
    activity_map = (latents := codec.decode(codec.compress(pixels, 1)).latents).activity_map
    size, (arch, run) = latents.shifts.shape[:2], (codec.model.arch, codec.scheme.run)
    whole = passes.batches(arch, run, lambda f, *a: lambda: f(*a), passes.DecoderState(size, activity_map), 1)
    strips = [batch for _, batch in passes.first_batches(arch, run, size, activity_map)]
    assert len(strips) == 3
    for alone, among_all in zip(strips, whole, strict=False):
        np.testing.assert_array_equal(alone[1:], among_all[1:])
    monkeypatch.setattr(scheme, "_PROBED_BLOCKS", 0)
    flat = codec.compress(np.full((1024, 256), 128, np.uint8), 1)
    assert 8 * len(container.parse(flat).levels[0]) < 128 * 32
    assert codec.decode(flat).level == 1


def test_a_forged_alpha_plane_is_not_worked_on_to_cut_the_file(monkeypatch):
    monkeypatch.delattr(alpha, "from_part")
    data = forged.files("photo-2", 10000, 10000)["alpha"]
    with pytest.raises(SicError, match="level 1 alone"):
        size_limit.fit(data, container.parse(data).sizes[0] - 1)


@pytest.mark.parametrize("name", ["photo-2", "v3-lossless"])
def test_max_pixels_can_be_lowered(name, tmp_path):
    codec, data, pixels = golden.codec("photo-2"), golden.data(name), golden.HEIGHT * golden.WIDTH
    assert codec.decode_side(data, max_pixels=pixels) is None
    for method in (codec.decompress, codec.decode_latents, codec.decode_side):
        with pytest.raises(SicError, match=f"max_pixels={pixels}"):
            method(data, max_pixels=pixels - 1)
    with pytest.raises(SicError, match="max_pixels"):
        codec.decompress_to(data, tmp_path / "out.png", max_pixels=pixels - 1)
    with pytest.raises(SicError, match="max_pixels must"):
        codec.decompress(data, max_pixels=0)


def test_more_pixels_than_a_camera_makes_must_be_asked_for():
    file = container.parse(golden.data("label"))
    data = dataclasses.replace(file, header=dataclasses.replace(file.header, width=11000, height=11000)).to_bytes()
    with pytest.raises(SicError, match="120,000,000 pixels"):
        golden.codec("label").decode_side(data)
    assert golden.codec("label").decode_side(data, max_pixels=11000**2) == 7


@pytest.mark.parametrize("name", ["photo-1", "photo-2"])
def test_info_does_not_call_them_intact(name, sic, refused, tmp_path):
    for index, data in enumerate(forged.files(name, 1024, 1024).values()):
        (tmp_path / f"{index}.sic").write_bytes(data)
    refused("damaged", "info", tmp_path / "1.sic")
    (tmp_path / "flat.sic").write_bytes(golden.codec(name).compress(np.zeros((512, 512), np.uint8), 3))
    status, output, _ = sic("info", tmp_path)
    assert (status, output.startswith("1 of 8 files are intact")) == (1, True)


def test_info_stops_reading_a_valid_flat_file(monkeypatch):
    file = container.parse(golden.codec("photo-2").compress(np.zeros((512, 512), np.uint8), 4))
    file = dataclasses.replace(file, levels=(*file.levels[:3], file.levels[3] + bytes(12)))
    with pytest.raises(SicError, match="damaged"):
        spot_check.check(file)
    monkeypatch.setattr(spot_check, "_WORK", 50_000)
    spot_check.check(file)
