"""Text for the terminal."""

import codecs
import contextlib
import io
import os
import sys
from collections.abc import Iterator, Sequence

# The signs in our own messages, for a terminal that lacks them. Any other character is shown as its escape.
_SPELT = {"×": "x", "−": "-", "–": "-", "…": "...", "±": "+-", "α": "alpha", "λ": "lambda", "θ": "theta"}
_HANDLER = "sic_jax.spell"


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_SPELT.get(c, ascii(c)[1:-1]) for c in error.object[error.start : error.end]), error.end


codecs.register_error(_HANDLER, _spell)


@contextlib.contextmanager
def any_encoding() -> Iterator[None]:
    """Within it, printing cannot fail on a character that the encoding of the terminal or pipe lacks."""
    with contextlib.ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(_set_errors, stream, stream.errors)
                _set_errors(stream, _HANDLER)
        yield


def _set_errors(stream: io.TextIOWrapper, errors: str | None) -> None:
    with contextlib.suppress(OSError, ValueError):  # It flushes, and the reader of a pipe may have gone.
        stream.reconfigure(errors=errors)


def flush() -> None:
    """A failure to write would otherwise come only as Python exits, where nothing can catch it."""
    if sys.stdout:
        sys.stdout.flush()


def discard_output() -> None:
    """Keeps Python from trying a closed pipe again as it exits."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def printable(message: object) -> str:
    """File names may hold line breaks and terminal escapes; this shows them as text, on one line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(message))


def report(kind: str, message: object) -> None:
    """One line on standard error. `kind` is "error" or "warning"."""
    print(f"sic: {kind}: {printable(message)}", file=sys.stderr)


def table(rows: Sequence[Sequence[str]], left: int) -> str:
    """Aligned columns: the first `left` to the left, the others to the right."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    cells = [[printable(cell).encode(encoding, _HANDLER).decode(encoding) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        for row in cells
    )
