import io
import itertools

import numpy as np
import png
import pytest
from PIL import Image

from sic_jax import SicError, SicWarning
from sic_jax.data.digits import DigitStream, open_digits
from sic_jax.data.scenes import SceneCrops, open_scenes
from sic_jax.pictures import images, label_maps
from tests.data.idx import write_idx

LABELS = np.random.default_rng(0).integers(0, 4, (5, 6), np.uint8).repeat(8, 0).repeat(8, 1)


def test_idx_files_stream_in_epochs_that_hosts_agree_on(tmp_path):
    write_idx(tmp_path, "train", np.arange(10).repeat(28 * 28).reshape(10, 28, 28), np.arange(10))
    stream = DigitStream(open_digits(str(tmp_path), 10, "train"), 0)
    first, second = itertools.islice(stream.batches(0, 10, range(10)), 2)
    assert first["pixels"].shape == (10, 32, 32, 1)
    assert first["pixels"][:, 5, 5, 0].tolist() == first["labels"].tolist() != second["labels"].tolist()
    assert sorted(second["labels"]) == list(range(10))
    assert next(stream.batches(1, 10, [2, 7]))["labels"].tolist() == second["labels"][[2, 7]].tolist()

    with pytest.raises(SicError, match=r"picture 9 .* unknown class 9"):
        open_digits(str(tmp_path), 9, "train")
    with pytest.raises(SicError, match="no t10k-images"):
        open_digits(str(tmp_path), 10, "test")
    path = tmp_path / "train-images-idx3-ubyte"
    for data, message in ((path.read_bytes()[:-1], "damaged"), (b"\x1f\x8b", "damaged"), (b"text", "not an IDX")):
        path.write_bytes(data)
        with pytest.raises(SicError, match=message):
            open_digits(str(path), 10, "train")


@pytest.mark.real_data
def test_mnist_and_camvid_open(real_data):
    test = open_digits(str(real_data / "mnist"), 10, "test")
    assert (len(test), test.labels[:4].tolist()) == (10_000, [7, 2, 1, 0])
    assert [len(open_scenes(str(real_data / "camvid"), 12, s)) for s in ("train", "validation", "test")] == [
        367,
        34,
        78,
    ]


@pytest.mark.parametrize("options", [{"greyscale": True}, {"palette": [(9, 0, 0), (0, 9, 0), (0, 0, 9), (1, 2, 3)]}])
@pytest.mark.parametrize("depth", [2, 4, 8])
def test_palette_and_grey_maps_of_any_depth(options, depth):
    png.Writer(48, 40, bitdepth=depth, **options).write(buffer := io.BytesIO(), LABELS.tolist())
    np.testing.assert_array_equal(label_maps.decode(buffer.getvalue(), 4, "map"), LABELS)


def test_a_block_takes_its_most_frequent_class():
    labels = np.full((9, 8), 7, np.uint8)
    labels[:3], labels[8, :5] = 2, 5
    assert label_maps.reduce(labels).tolist() == [[7], [5]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (images.encode(LABELS + 1), "unknown class 4 at x = "),
        (images.encode(np.dstack([LABELS, LABELS, 0 * LABELS])), "palette or grey"),
        (images.encode(LABELS, ".jpg"), "is a JPEG"),
    ],
    ids=["class", "colour", "lossy"],
)
def test_unusable_maps_are_named(data, message):
    with pytest.raises(SicError, match=message):
        label_maps.decode(data, 4, "map")


def test_crops_stay_aligned_with_their_maps_and_bad_pairs_are_named(tmp_path):
    for folder in ("images", "labels"):
        (tmp_path / folder).mkdir()
    for name, labels in (("good", LABELS), ("narrow", LABELS[:, 1:]), ("odd", LABELS + 9), ("alone", None)):
        Image.fromarray(LABELS * 50).save(tmp_path / f"images/{name}.bmp")
        if labels is not None:
            images.write(tmp_path / f"labels/{name}.png", labels)
    crops = SceneCrops(open_scenes(str(tmp_path), 4, "train"), 32, 0, threads=1)
    with pytest.warns(SicWarning) as notes:
        batch = next(crops.batches(0, 16, range(16)))
    np.testing.assert_array_equal(batch["pixels"][..., 0], 50 * batch["labels"])
    np.testing.assert_array_equal(batch["side"], [label_maps.reduce(each) for each in batch["labels"]])
    text = " ".join(str(note.message) for note in notes)
    assert "narrow.bmp is 48×40, but its map is 47×40" in text
    assert "odd.png has the unknown class" in text
    assert "alone.bmp has no map" in text
    assert [part.shape[:2] for part in open_scenes(str(tmp_path), 4, "test", 20).pair(1)] == [(20, 24)] * 2
