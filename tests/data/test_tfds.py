import io
import os
import re
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from sic_jax import SicError
from sic_jax.data import shards
from sic_jax.data.crops import Crops
from sic_jax.data.labelled import open_labelled
from sic_jax.data.sources import open_source
from sic_jax.pictures import images
from tests import runs


@pytest.fixture(scope="module")
def pictures(tmp_path_factory, photo):
    """Prepares a real ArrayRecord data set, with a grey picture among the colour ones."""
    folder = tmp_path_factory.mktemp("tfds")
    with mock.patch.dict(os.environ, TFDS_DATA_DIR=str(folder)):  # It is read on import.
        import tensorflow_datasets as tfds

    pictures = [photo[:64, :64], photo[100:170, 100:200], photo[:80, 200:264, :1]]

    class SicPhotos(tfds.core.GeneratorBasedBuilder):
        VERSION = tfds.core.Version("1.0.0")

        def _info(self):
            features = {
                "hr": tfds.features.Image(),
                "label": np.int64,
                "segmentation_label": tfds.features.Image(shape=(None, None, 1)),
                "objects": tfds.features.Sequence({"box": tfds.features.BBoxFeature()}),
                "name": tfds.features.Text(),
            }
            return tfds.core.DatasetInfo(builder=self, features=tfds.features.FeaturesDict(features))

        def _split_generators(self, dl_manager):
            return {"train": self._generate_examples(pictures), "test": self._generate_examples(pictures[:1])}

        def _generate_examples(self, some):
            for index, pixels in enumerate(some):
                yield (
                    index,
                    {
                        "hr": io.BytesIO(images.encode(images.read(pixels))),
                        "label": index,
                        "segmentation_label": io.BytesIO(images.encode(pixels[..., 0] // 32)),
                        "objects": [{"box": tfds.features.BBox(0.0, 0.0, 1.0, 1.0)}] * index,
                        "name": "a",
                    },
                )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tensorflow_datasets.core.utils.gcs_utils._is_gcs_disabled", True)
        builder = SicPhotos(data_dir=folder, file_format="array_record")
        builder.download_and_prepare(download_config=tfds.download.DownloadConfig(try_download_gcs=False))
        yield pictures


def test_reads_a_prepared_data_set_without_tensorflow(pictures):
    source = open_source("tfds:sic_photos")
    found = {source.read(index).tobytes() for index in range(len(source))}
    assert found == {images.read_rgb(pixels).tobytes() for pixels in pictures}
    assert len(open_source("tfds:sic_photos:test")) == 1
    assert len(open_source("tfds:sic_photos:1.0.0:train[:2]")) == 2
    assert "tensorflow" not in sys.modules


def test_labels_and_maps_come_with_their_pictures(pictures):
    labelled, mapped = (open_labelled("tfds:sic_photos", task, 8, "train") for task in ("label", "segmentation"))
    for index in range(3):
        assert labelled.read(index).mean() == pytest.approx(pictures[labelled.truth(index)].mean(), abs=1)
        np.testing.assert_array_equal(mapped.truth(index), mapped.read(index)[..., 0] // 32)


@pytest.mark.parametrize(
    ("spec", "message"),
    [("tfds:sic_photos:other", "its splits"), ("tfds:clic", "install tensorflow .*clic.*download_and_prepare")],
)
def test_missing_data_is_named(pictures, spec, message):
    with pytest.raises(SicError, match=message):
        open_source(spec)


def test_more_shards_than_a_process_may_open_files(tmp_path):
    program = """
import concurrent.futures, resource
from array_record.python.array_record_module import ArrayRecordWriter
from tensorflow_datasets.core.utils.shard_utils import FileInstruction
from sic_jax.data.shards import Shards
resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128))
for shard in range(256):
    writer = ArrayRecordWriter(str(shard), "group_size:1")
    for record in (-1, 2 * shard, 2 * shard + 1):
        writer.write(b"%d" % record)
    writer.close()
records = Shards([FileInstruction(str(shard), skip=1, take=2, examples_in_shard=3) for shard in range(256)])
found = concurrent.futures.ThreadPoolExecutor(16).map(records.__getitem__, range(len(records)))
assert list(map(int, found)) == list(range(512))
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_a_failed_read_is_tried_again_and_then_stops_the_run_and_skips_nothing(pictures, monkeypatch):
    source = open_source("tfds:sic_photos:test")
    crops, shard = Crops(source, 32, seed=0), Path(source._records.data_source._instructions[0].filename)
    content = shard.read_bytes()
    try:
        shard.write_bytes(b"")
        monkeypatch.setattr(shards.time, "sleep", lambda seconds: None)
        with pytest.raises(SicError, match="cannot read"):
            Crops(open_source("tfds:sic_photos:test"), 32, seed=0)
        with pytest.raises(SicError) as failure:
            next(crops.batches(0, 1, [0]))
        assert re.fullmatch(f"cannot read {re.escape(str(shard))}: .*", str(failure.value))
        monkeypatch.setattr(shards.time, "sleep", lambda seconds: shard.write_bytes(content))
        assert (crops.sample(1).shape, crops.skipped) == ((1, 32, 32, 3), 0)
    finally:
        shard.write_bytes(content)


@pytest.mark.slow
def test_training_and_evaluation_take_tfds(pictures, sic, tmp_path):
    flags = [
        "--config.num_steps=2",
        "--config.data.train=tfds:sic_photos",
        "--config.data.eval=tfds:sic_photos:test",
    ]
    assert sic("train", *runs.TINY, *flags, f"--workdir={tmp_path}")[0] == 0
    assert runs.logged(tmp_path)[-1]["eval/psnr/4"] > 20
    status, _, progress = sic("eval", "tfds:sic_photos", "--codecs", "jpeg", "--metrics", "psnr", "-o", tmp_path)
    assert (status, progress) == (0, "1/1 sic_photos:test/0\n")
