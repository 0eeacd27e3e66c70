"""The one progress bar, and a way for a command to learn how far the coding of one picture has come."""

import contextvars
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Self, TypeVar

T = TypeVar("T")

# Is given a stage's name, how many of its steps are done, and how many it has.
listener: contextvars.ContextVar[Callable[[str, int, int], None] | None] = contextvars.ContextVar(
    "listener", default=None
)


def track(items: Sequence[T], stage: str) -> Iterator[T]:
    """Without a listener, it only gives the items."""
    report = listener.get() or (lambda stage, done, total: None)
    for done, item in enumerate(items):
        report(stage, done, len(items))
        yield item
    report(stage, len(items), len(items))


class Bar:
    """Shows, within `with`, a bar with the time left: on a terminal's standard error, or in a notebook.

    Elsewhere, as in a log, it prints up to `lines` lines. A bar that is `transient` is erased at its end.
    """

    def __init__(
        self, total: int, text: str = "", *, done: int = 0, lines: int = 0, shown: bool = True, transient: bool = False
    ) -> None:
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        self.live = shown and (console.is_interactive or console.is_jupyter)
        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left  {task.description}", markup=False),
            console=console,
            refresh_per_second=2,
            speed_estimate_period=3600,
            transient=transient,
            redirect_stdout=bool(sys.stdout and sys.stdout.isatty()),  # Otherwise it is someone's file or pipe.
        )
        self._task = self._bar.add_task(text, total=total, completed=done)
        self.done, self._total, self._text = done, total, text
        self._lines = lines if shown and not self.live else 0

    def update(self, done: int | None = None, text: str | None = None) -> None:
        before = self.done
        self.done = self.done if done is None else done
        self._text = self._text if text is None else text
        self._bar.update(self._task, completed=self.done, description=self._text)
        if self._total and self.done * self._lines // self._total > before * self._lines // self._total:
            print(f"{self.done}/{self._total} {self._text}", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        if self.live:
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self.live:
            self._bar.stop()
