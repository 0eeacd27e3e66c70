import pytest

from sic_jax.cli import progress
from sic_jax.progress import Bar
from tests import golden


@pytest.mark.parametrize(("terminal", "patience"), [(True, 0), (True, 1000), (False, 0)])
def test_only_a_slow_picture_on_a_terminal_shows_progress(terminal, patience, sic, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    status, _, error = sic("decompress", golden.FOLDER / "photo-1.sic", tmp_path / "out.png")
    assert status == 0
    if terminal and not patience:
        assert ("Reading levels" in error, "8/9" in error) == (True, True)
        assert error.endswith("\x1b[2K")  # Erases the line.
    else:
        assert not error


@pytest.mark.parametrize(("total", "lines", "count"), [(3, 100, 3), (250, 100, 100), (250, 0, 0)])
def test_a_log_gets_a_few_lines_that_end_with_the_last_step(total, lines, count, capsys):
    with Bar(total, "[step]", lines=lines) as bar:
        for done in range(total + 1):
            bar.update(done)
    printed = capsys.readouterr().err.splitlines()
    assert (len(printed), printed[-1:]) == (count, [f"{total}/{total} [step]"][:count])
