"""What a rule is given, and the table of rules by the name of their operation."""

from collections.abc import Callable, Sequence
from typing import Any

from sic_jax.tracing.builder import CHANNELS_FIRST, CHANNELS_LAST, Builder, Value


class Step:
    """An equation's inputs. The way in which a rule asks for them decides its output's layout."""

    def __init__(self, graph: Builder, inputs: Sequence[Value], output: Any) -> None:
        self._graph, self.inputs, self.output, self.nchw = graph, inputs, output, False

    def plain(self) -> list[str]:
        return [self._graph.laid_out(value) for value in self.inputs]

    def alike(self) -> list[str]:
        """All with their channels first, if any has."""
        self.nchw = any(value.nchw for value in self.inputs)
        return [self._graph.laid_out(value, self.nchw) for value in self.inputs]

    def channels_first(self) -> str:
        """The first input."""
        self.nchw = True
        return self._graph.laid_out(self.inputs[0], True)

    def axis(self, axis: int) -> int:
        return CHANNELS_LAST[axis] if self.nchw else axis

    def ordered(self, per_axis: Sequence[Any]) -> list[Any]:
        return [per_axis[axis] for axis in CHANNELS_FIRST] if self.nchw else list(per_axis)


RULES: dict[str, Callable[..., Any]] = {}


def rule(function: Callable[..., Any]) -> Callable[..., Any]:
    RULES[function.__name__.removeprefix("_")] = function
    return function
