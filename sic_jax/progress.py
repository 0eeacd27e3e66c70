"""Lets a command show how far the coding of one picture has come. Without a listener it does nothing."""

import contextvars
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

# Is given a stage's name, and the share of it that is done.
listener: contextvars.ContextVar[Callable[[str, float], None] | None] = contextvars.ContextVar("listener", default=None)


def track(items: Sequence[T], stage: str) -> Iterator[T]:
    report = listener.get() or (lambda stage, share: None)
    for done, item in enumerate(items):
        report(stage, done / len(items))
        yield item
    report(stage, 1.0)
