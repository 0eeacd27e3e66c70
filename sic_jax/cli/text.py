"""Text for the terminal."""

import sys
from collections.abc import Sequence


def printable(message: object) -> str:
    """File names may hold line breaks and terminal escapes; this shows them as text, on one line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(message))


def report(kind: str, message: object) -> None:
    """One line on standard error. `kind` is "error" or "warning"."""
    print(f"sic: {kind}: {printable(message)}", file=sys.stderr)


def table(rows: Sequence[Sequence[str]], left: int) -> str:
    """Aligned columns: the first `left` to the left, the others to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        for row in cells
    )
