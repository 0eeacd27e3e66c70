import contextlib
import itertools
import os

import grain
import numpy as np
import pytest

from sic_jax import SicError, SicWarning
from sic_jax.data.augmentation import augment
from sic_jax.data.cropping import random_crop
from sic_jax.data.crops import Crops
from sic_jax.data.scenes import SceneCrops, open_scenes
from sic_jax.data.sources import hold_out, open_source
from sic_jax.pictures import images


class Numbered:
    """Picture n is made when it is read, and its colour spells n."""

    def __init__(self, count):
        self.count, self.reads = count, []

    def __len__(self):
        return self.count

    def read(self, index):
        self.reads.append(index)
        return np.full((40, 40, 3), list(index.to_bytes(3)), np.uint8)


def numbers(crops, first_step, batch_size, rows, steps):
    batches = itertools.islice(crops.batches(first_step, batch_size, rows), steps)
    return [[int.from_bytes(crop[0, 0].tobytes()) for crop in batch["pixels"]] for batch in batches]


def test_each_epoch_is_a_new_shuffle_of_every_picture():
    first, second = numbers(Crops(Numbered(20), 32, seed=0), 0, 20, range(20), 2)
    assert sorted(first) == sorted(second) == list(range(20))
    assert first != second != numbers(Crops(Numbered(20), 32, seed=1), 1, 20, range(20), 1)[0]


def test_hosts_and_resumed_runs_see_the_same_global_batches():
    def batches(first_step, rows, steps):
        crops = Crops(open_source("bundled:train"), 32, seed=0, resized=0.5)
        return np.stack([batch["pixels"] for batch in itertools.islice(crops.batches(first_step, 4, rows), steps)])

    np.testing.assert_array_equal(batches(2, [1, 3], 2), batches(0, range(4), 4)[2:, [1, 3]])


def test_a_large_set_streams_and_a_host_reads_only_its_share():
    whole = numbers(Crops(Numbered(100_000), 32, seed=0), 0, 8, range(8), 20)
    source = Numbered(100_000)
    crops = Crops(source, 32, seed=0, cache_bytes=3 * 40 * 40 * 3)
    source.reads.clear()
    assert numbers(crops, 0, 8, [0, 1], 10) == [batch[:2] for batch in whole[:10]]
    assert set(source.reads) <= {number for batch in whole for number in batch[:2]}
    assert len(crops._cropper._cache) == 3


def test_mixed_folders_work_and_unusable_pictures_are_counted(tmp_path):
    (tmp_path / "deep/er").mkdir(parents=True)
    images.write(tmp_path / "deep/er/grey.PNG", np.full((40, 90), 10, np.uint8))
    images.write(tmp_path / "alpha.png", np.full((32, 32, 4), 20, np.uint8))
    images.write(tmp_path / "a small.png", np.full((31, 90, 3), 30, np.uint8))
    (tmp_path / "broken.jpg").write_bytes(b"\xff\xd8 no")
    (tmp_path / "notes.txt").write_text("not a picture")
    crops = Crops(open_source(str(tmp_path)), 32, seed=0)
    with pytest.warns(SicWarning, match="skipped") as notes:
        sample = crops.sample(12)
    assert sample.shape == (12, 32, 32, 3)
    assert set(np.unique(sample)) == {10, 20}
    assert crops.skipped == len(notes) == 2
    with pytest.raises(SicError, match="none of the 4 pictures"):
        Crops(open_source(str(tmp_path)), 64, seed=0)


def test_resized_crops_cover_more_of_the_picture():
    ramp, rng = np.tile(np.arange(200, dtype=np.uint8)[:, None], (200, 1, 3)), np.random.default_rng(0)
    plain, resized = ([int(np.ptp(random_crop(ramp, 32, share, rng))) for _ in range(50)] for share in (0, 1))
    assert set(plain) == {31}
    assert min(resized) < 50 < 150 < max(resized)


def test_held_out_pictures_are_never_trained_on():
    rest, held = hold_out(Numbered(20), 7)
    assert [int.from_bytes(held.read(index)[0, 0].tobytes()) for index in range(len(held))] == [3, 10, 17]
    (seen,) = numbers(Crops(rest, 32, seed=0), 0, 34, range(34), 1)
    assert set(seen) == set(range(20)) - {3, 10, 17}
    for every in (1, 21):
        with pytest.raises(SicError, match="hold_out"):
            hold_out(Numbered(20), every)


def test_augmentation_turns_every_crop_and_alters_its_share(photo):
    crop, rng = photo[100:132, 200:232], np.random.default_rng(0)
    turned = {np.rot90(side, turns).tobytes() for side in (crop, crop[:, ::-1]) for turns in range(4)}
    assert {augment(crop, 0, rng).tobytes() for _ in range(200)} == turned
    altered = [augment(crop, 1, rng) for _ in range(20)]
    assert not turned & {each.tobytes() for each in altered}
    assert {(each.shape, each.dtype.name) for each in altered} == {(crop.shape, "uint8")}


def test_a_share_of_the_crops_get_graphics_and_threads_do_not_change_them():
    def first_batch(graphics, threads):
        stream = Crops(Numbered(5), 40, seed=0, threads=threads, graphics=graphics).batches(0, 200, range(200))
        with contextlib.closing(stream):
            return next(stream)["pixels"]

    plain, drawn = first_batch(0, 1), first_batch(0.25, 1)
    changed = drawn[(plain != drawn).any(axis=(1, 2, 3))]
    assert 35 < len(changed) < 65
    assert np.median(np.abs(np.diff(changed.astype(int), axis=2)).max(axis=(1, 2, 3))) > 100
    np.testing.assert_array_equal(drawn, first_batch(0.25, 4))


def first_batches(crops, count=2):
    with contextlib.closing(crops.batches(1, 6, [0, 2, 3])) as stream:
        return list(itertools.islice(stream, count))


def test_the_stream_is_grains_own_so_a_released_run_resumes_on_the_same_crops():
    source = open_source("bundled:train")
    pictures = grain.MapDataset.range(len(source)).seed(3).shuffle().repeat()
    plain = pictures.random_map(lambda index, rng: random_crop(source.read(index), 32, 0.5, rng))
    np.testing.assert_array_equal(Crops(source, 32, 3, 0.5).sample(8), [plain[index] for index in range(8)])


def test_a_few_pictures_are_not_shuffled_again_for_every_epoch(monkeypatch):
    places, kind = [], type(grain.MapDataset.range(3).shuffle(0))
    monkeypatch.setattr(kind, "__getitem__", lambda self, place: places.append(place) or place % 3)
    Crops(Numbered(3), 32, seed=0).sample(600)
    assert 30 < len(places) < 100


class Readers(Numbered):
    """A picture spells the process that read it."""

    def read(self, index):
        return super().read(os.getpid())


@pytest.mark.slow
def test_processes_do_the_reading_and_end_with_the_stream():
    batches = first_batches(Crops(Readers(20), 32, seed=0, processes=2), 8)
    readers = {int.from_bytes(crop[0, 0].tobytes()) for batch in batches for crop in batch["pixels"]}
    assert len(readers - {os.getpid()}) == 2
    for reader in readers:
        with pytest.raises(ProcessLookupError):
            os.kill(reader, 0)


def test_processes_give_the_crops_of_threads_and_name_an_unusable_picture_once(tmp_path, photo):
    for index in range(4):
        images.write(tmp_path / f"{index}.png", photo[50 * index :][: 60 if index else 20, :80])
    found = []
    for processes in (1, 2):
        crops = Crops(open_source(str(tmp_path)), 32, 0, 0.5, 1 << 20, augmented=0.5, processes=processes)
        with pytest.warns(SicWarning, match="0.png is smaller") as notes:
            found.append(first_batches(crops, 6))
        assert crops.skipped == len(notes) == 1
    np.testing.assert_equal(*found)


def test_processes_give_the_same_maps_too():
    scenes = open_scenes("bundled:scenes", 19, "train")
    np.testing.assert_equal(*(first_batches(SceneCrops(scenes, 32, 0, processes=count)) for count in (1, 2)))
