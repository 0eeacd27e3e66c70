"""Progress through a set of files."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from sic_jax.cli import text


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
