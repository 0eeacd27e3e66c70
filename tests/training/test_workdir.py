import pytest

from sic_jax import SicError, permissions
from sic_jax.codec import families, model_file
from sic_jax.training.settings import Settings
from sic_jax.training.workdir import Workdir
from tests.networks import LINEAR, PLAIN, random_params


def test_two_runs_cannot_share_a_folder(tmp_path):
    with Workdir(tmp_path).claim(), pytest.raises(SicError, match="another run"), Workdir(tmp_path).claim():
        pass
    with Workdir(tmp_path).claim():
        pass


def test_a_start_that_saved_nothing_leaves_the_folder_free(tmp_path):
    Workdir(tmp_path).write_settings(Settings(objective="sic_gan"))
    assert Workdir(tmp_path).changes(Settings()) == []


def test_an_earlier_model_is_kept_for_its_files(tmp_path):
    earlier, later = (families.networks(arch).export(random_params(arch)) for arch in (PLAIN, LINEAR))
    for model in (earlier, later):
        Workdir(tmp_path).write_model(model)
    assert (tmp_path / f"model-{earlier.fingerprint.hex()}.safetensors").read_bytes() == model_file.to_bytes(earlier)
    assert (tmp_path / "model.safetensors").read_bytes() == model_file.to_bytes(later)


def test_a_model_that_cannot_be_kept_is_not_replaced(tmp_path):
    earlier, later = (families.networks(arch).export(random_params(arch)) for arch in (PLAIN, LINEAR))
    Workdir(tmp_path).write_model(earlier)
    (tmp_path / f"model-{earlier.fingerprint.hex()}.safetensors").mkdir()
    with pytest.raises(SicError, match="cannot write"):
        Workdir(tmp_path).write_model(later)
    assert (tmp_path / "model.safetensors").read_bytes() == model_file.to_bytes(earlier)


@pytest.mark.parametrize("mode", [0o700, 0o750, 0o755])
def test_a_new_one_is_no_more_open_than_the_folders_of_its_pictures(mode, tmp_path):
    (photos := tmp_path / "photos").mkdir()
    photos.chmod(mode)
    with Workdir(tmp_path / "runs/new").claim("bundled:train", str(photos)):
        assert (tmp_path / "runs/new").stat().st_mode & 0o777 == permissions.usual(mode)
