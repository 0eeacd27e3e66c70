import io
import os
import subprocess
import sys

import pytest

from sic_jax.cli import app, container, text
from tests import golden


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("ascii", b"\\u03b1 2\\xd73 \\xe9 \\u732b"),
        ("cp1252", b"\\u03b1 2\xd73 \xe9 \\u732b"),
        ("utf-8", "α 2×3 é 猫".encode()),
    ],
)
def test_any_command_can_print_anything_and_the_streams_are_left_as_they_were(encoding, shown, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    monkeypatch.setattr(container, "_info", lambda args: print("α 2×3 é 猫\udcff"))
    assert app.main(["info", "file"]) == 0
    assert (stream.buffer.getvalue(), stream.errors) == (shown + b"\\udcff\n", "strict")


def test_a_table_stays_aligned_and_whole_and_its_text_stays_text(monkeypatch):
    monkeypatch.setenv("COLUMNS", "5")
    monkeypatch.setenv("FORCE_COLOR", "1")
    rows = [["猫", "1"], ["[red]:cat:\x1b", "1 000"]]
    assert text.table(rows, left=1) == "猫                  1\n[red]:cat:\\x1b  1 000"


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("command", [["info", "-"], ["truncate", "-", "-", "--level=1"]])
def test_a_pipe_whose_reader_has_gone_ends_the_command_silently(command, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run(
            [sys.executable, "-c", "import sys; from sic_jax.cli import app; sys.exit(app.main())", *command],
            input=golden.data("photo-2"),
            stdout=pipe,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
            check=False,
        )
    assert (done.returncode, done.stderr) == (141, b"")
