"""Progress through a set of files, and through one large picture."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from sic_jax.cli import text
from sic_jax.progress import listener

# A picture that takes fewer seconds shows nothing.
_PATIENCE = 1.0


@contextlib.contextmanager
def bar(total: int) -> Iterator[Callable[[str], None]]:
    """Gives a function to call with each finished name. Off a terminal, there are up to about a hundred lines."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    shown = progress.Progress(*columns, console=console, speed_estimate_period=3600, refresh_per_second=2)
    task = shown.add_task("", total=total)

    def done(name: str) -> None:
        shown.advance(task)
        count = int(shown.tasks[0].completed)
        if not live and count % max(total // 100, 1) == 0:
            print(f"{count}/{total} {text.printable(name)}", file=sys.stderr, flush=True)

    with shown if live else contextlib.nullcontext():
        yield done


@contextlib.contextmanager
def of_one_picture() -> Iterator[None]:
    """On a terminal, shows each stage of the coding on a line that is erased when the stage ends."""
    start, width = time.monotonic(), 0

    def write(line: str) -> None:
        nonlocal width
        if line or width:
            print(f"\r{line:{width}}\r", end="", file=sys.stderr, flush=True)
        width = len(line)

    def show(stage: str, share: float) -> None:
        if time.monotonic() - start >= _PATIENCE:
            write(f"{stage} [{'#' * round(20 * share):20}] {share:.0%}" if share < 1 else "")

    token = listener.set(show if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        listener.reset(token)
        write("")
