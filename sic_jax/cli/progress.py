"""Progress through a set of files, and through one large picture."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from sic_jax.cli import text
from sic_jax.progress import Bar, listener

# A picture that takes fewer seconds shows nothing.
_PATIENCE = 1.0


@contextlib.contextmanager
def bar(total: int, lines: int = 100) -> Iterator[Callable[[str], None]]:
    """Gives a function to call with each finished name. Off a terminal, there are up to `lines` lines."""
    with Bar(total, lines=lines) as shown:
        yield lambda name: shown.update(shown.done + 1, text.printable(name))


@contextlib.contextmanager
def of_one_picture() -> Iterator[None]:
    """On a terminal, shows each stage of the coding as a bar that is erased when the stage ends."""
    start, bars = time.monotonic(), dict[str, Bar]()

    def show(stage: str, done: int, total: int) -> None:
        if stage not in bars or done == total:
            stack.close()
            bars.clear()
        if done < total and time.monotonic() - start >= _PATIENCE:
            if stage not in bars:
                bars[stage] = stack.enter_context(Bar(total, stage, done=done, transient=True))
            bars[stage].update(done)

    token = listener.set(show if sys.stderr.isatty() else None)
    try:
        with contextlib.ExitStack() as stack:
            yield
    finally:
        listener.reset(token)
