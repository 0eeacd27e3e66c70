import io
import os
import subprocess
import sys

import pytest

from sic_jax.cli import app, container, text
from tests import golden


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("ascii", b"alpha 2x3 \\xe9 \\u732b"), ("cp1252", b"alpha 2\xd73 \xe9 \\u732b"), ("utf-8", "α 2×3 é 猫".encode())],
)
def test_any_command_can_print_anything_and_the_streams_are_left_as_they_were(encoding, shown, monkeypatch):
    def command(args):
        for stream in (sys.stdout, sys.stderr):
            print("α 2×3 é 猫\udcff", file=stream)

    streams = {name: io.TextIOWrapper(io.BytesIO(), encoding) for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)
    monkeypatch.setattr(container, "_info", command)
    assert app.main(["info", "file"]) == 0
    for stream in streams.values():
        assert (stream.buffer.getvalue(), stream.errors) == (shown + b"\\udcff\n", "strict")


def test_a_table_stays_aligned(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert text.table([["α", "1"], ["b", "2"]], left=1) == "alpha  1\nb      2"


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
