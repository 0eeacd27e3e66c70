"""Text for the terminal."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator, Sequence


@contextlib.contextmanager
def any_encoding() -> Iterator[None]:
    """Within it, standard output shows a character that its encoding lacks as an escape, as standard error does."""
    with contextlib.ExitStack() as stack:
        if isinstance(sys.stdout, io.TextIOWrapper):
            stack.callback(_set_errors, sys.stdout, sys.stdout.errors)
            _set_errors(sys.stdout, "backslashreplace")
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
    """One line on standard error. `kind` is "error", "warning" or "note"."""
    print(f"sic: {kind}: {printable(message)}", file=sys.stderr)


def table(rows: Sequence[Sequence[str]], left: int) -> str:
    """Aligned columns: the first `left` to the left, the others to the right."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(justify="left" if index < left else "right") for index in range(len(rows[0])))
    grid = Table.grid(*columns, padding=(0, 2))
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    # However narrow the terminal, no figure is cut or wrapped.
    Console(file=(drawn := io.StringIO()), width=10_000, color_system=None, force_jupyter=False).print(grid)
    return drawn.getvalue().removesuffix("\n")


def first_few(names: Sequence[object]) -> str:
    """As in "a, b, c and 7 more"."""
    return ", ".join(map(str, names[:3])) + (f" and {len(names) - 3:,} more" if names[3:] else "")
