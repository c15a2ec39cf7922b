"""What a graph's parameters are used for, and which of them have no effect."""

from collections.abc import Iterable, Mapping
from typing import Any

from lipgraph.graph.values import Value
from lipgraph.node.op import Op, Param
from lipgraph.node.params import Either, Flag, Fraction, ListOf, Number, ParamType, Text, read_ratio
from lipgraph.wording import quoted


def _type_like(value: Any) -> ParamType:
    """The type of a parameter that only arithmetic uses, as far as its value tells."""
    if isinstance(value, list | tuple):
        return ListOf(_type_like(value[0]) if value else Number())
    if isinstance(value, str) and (level := read_ratio(value)) is not None and -1 <= level <= 1:
        return Fraction(least=-1 if level < 0 else 0)
    if isinstance(value, str):
        return Text() if read_ratio(value) is None else Either(Number(), Text())
    return Flag() if isinstance(value, bool) else Number()


class Usage:
    def __init__(self) -> None:
        self._fed: dict[str, Param] = {}
        self._in_arithmetic: dict[str, Param] = {}
        self._in_whole_numbers: set[str] = set()
        self._notes: dict[str, None] = {}
        self._idle: dict[str, str] = {}
        self._effective: set[str | None] = set()

    def feed(self, value: Value, param: Param, *, idle: str = "") -> None:
        """An op's parameter takes the value. `idle` says why it has no effect there."""
        if value.source is not None:
            self._fed.setdefault(value.source, param)
        elif isinstance(param.type, Number) and param.type.whole:
            self._in_whole_numbers |= value.origins
        if idle and value.setting:
            self._idle.setdefault(value.setting, idle)
        else:
            self._effective.add(value.setting)

    def calculate_with(self, values: Iterable[Value]) -> None:
        for each in values:
            self._effective.add(each.setting)
            if each.source is not None:
                self._in_arithmetic.setdefault(each.source, Param(_type_like(each.value), each.value, ""))

    def node(self, op: Op, given: Mapping[str, Value], params: Mapping[str, Any], name: str | None) -> None:
        """An op takes these values, and makes `params` of them. It has a `name` if the user wrote the node."""
        for key, param in op.params.items():
            value, idle = given.get(key, Value(None)), ""
            if (rule := param.type.only_if) and params.get(rule.name, rule.values[0]) not in rule.values:
                idle = f"it is for {rule.name} {' or '.join(map(quoted, rule.values))}, not {quoted(params[rule.name])}"
                # Where a graph's parameter chooses, the node rightly holds values for every choice.
                if name and value.value is not None and not given.get(rule.name, Value(None)).variable:
                    self.note(f"node {name!r}: parameter {key!r} has no effect: {idle}")
                    idle = ""
            self.feed(value, param, idle=idle)

    def note(self, message: str) -> None:
        self._notes[message] = None

    @property
    def params(self) -> dict[str, Param]:
        """For each parameter of the outermost graph, the first op parameter that takes it, or else a number's."""
        # The r of size=2 * $r + 1 must move in whole steps.
        whole = {
            name: param._replace(type=Number(whole=True))
            for name, param in self._in_arithmetic.items()
            if name in self._in_whole_numbers and type(param.default) is int
        }
        return self._in_arithmetic | whole | self._fed

    @property
    def notes(self) -> list[str]:
        idle = (f"{what} has no effect: {why}" for what, why in self._idle.items() if what not in self._effective)
        return [*self._notes, *idle]
