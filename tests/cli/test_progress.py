import pytest

from sic_jax.cli import progress
from tests import golden


@pytest.mark.parametrize(("terminal", "patience"), [(True, 0), (True, 1000), (False, 0)])
def test_only_a_slow_picture_on_a_terminal_shows_progress(terminal, patience, sic, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    status, _, error = sic("decompress", golden.FOLDER / "photo-1.sic", tmp_path / "out.png")
    assert status == 0
    if terminal and not patience:
        assert "Reading levels [#########           ] 44%" in error
        assert error.rstrip("\r").rpartition("\r")[2].isspace()
    else:
        assert not error
