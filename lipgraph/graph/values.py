"""Parameter values on their way from the caller, through `$name` references, to an op."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lipgraph.graph.document import GraphParam, Outline
from lipgraph.graph.fields import Report
from lipgraph.graph.text import too_deep
from lipgraph.node.op import REQUIRED, Function
from lipgraph.node.params import LONGEST, Number, Range, is_number, read_ratio
from lipgraph.wording import quoted, suggestion

UNKNOWN: Any = object()
"""Stands for a value that is wrong or not yet given, so that the rest of the graph can still be checked."""


class Value(NamedTuple):
    value: Any
    source: str | None = None
    """The parameter of the outermost graph that it came from."""
    variable: bool = False
    """Whether it came from any graph's parameter."""
    setting: str | None = None
    """Where a caller put it in the place of a default, in words."""
    origins: frozenset[str] = frozenset()
    """All the parameters of the outermost graph that went into it."""


def _leaves(value: Any) -> list[Any]:
    """The items of a list or of a list of lists, which is as deep as any parameter goes."""
    rows = value if isinstance(value, list | tuple) else [value]
    return [item for row in rows[:LONGEST] for item in (row[:LONGEST] if isinstance(row, list | tuple) else [row])]


def _within_bounds(value: Any, declared: GraphParam) -> bool:
    numbers = (read_ratio(item) if isinstance(item, str) else item for item in _leaves(value))
    low, high = declared.min, declared.max
    return not any((low is not None and n < low) or (high is not None and n > high) for n in numbers if is_number(n))


def _differs(value: Any, other: Any) -> bool:
    return value is not None and value is not other and (too_deep(value) or not np.array_equal(value, other))


def bind_params(
    outline: Outline, given: Mapping[str, Value], report: Report, *, node: str | None = None, complete: bool = True
) -> dict[str, Value]:
    """A value for each of a graph's parameters. Unless `complete`, those without a default may stay unknown.

    A null counts as not given. `node` is the name under which it is a subgraph.
    """
    frozen = outline.fitted.params if outline.fitted else {}
    for name, each in given.items():
        if name not in frozen and name not in outline.params:
            cure = "it is an input of the graph" if name in outline.inputs else suggestion(name, outline.params)
            report(f"unknown parameter {name!r}; {cure}")
        elif name in frozen and each.value is not UNKNOWN and _differs(each.value, frozen[name]):
            free = f"only {', '.join(outline.params)} can" if outline.params else "none can"
            report(f"parameter {name!r} is frozen at {quoted(frozen[name])} with the statistics; {free} still be set")
    bound = {name: Value(value, variable=True) for name, value in frozen.items()}
    for name, declared in outline.params.items():
        value, source, _, setting, origins = given.get(name, Value(None))
        value = declared.default if value is None else value
        if setting is None and _differs(value, declared.default):
            setting = f"node {node!r}: " * bool(node) + f"parameter {name!r}"
        if value is REQUIRED:
            if complete:
                report(f"parameter {name!r} has no default, so it must be set. {declared.help}".strip())
            value = UNKNOWN
        elif too_deep(value):
            report(f"parameter {name!r}: its lists nest too deeply")
            value = UNKNOWN
        elif not _within_bounds(value, declared):
            report(f"parameter {name!r}: found {quoted(value)}, expected {Number(Range(declared.min, declared.max))}")
            value = UNKNOWN
        bound[name] = Value(value, source if node else name, True, setting, origins if node else frozenset([name]))
    return bound


def derived(values: Sequence[Value], function: Function) -> Value:
    """What a function makes of several values, once they are all known."""
    plain = [each.value for each in values]
    result = UNKNOWN if any(value is UNKNOWN for value in plain) else function(*plain)
    origins = frozenset(name for each in values for name in each.origins)
    return Value(result, variable=any(each.variable for each in values), origins=origins)


def substitute(value: Any, look_up: Callable[[str], Value]) -> Value:
    """The value of a node's parameter, with each "$name" replaced, in lists too."""
    if isinstance(value, list | tuple):
        return derived([substitute(item, look_up) for item in value], lambda *items: list(items))
    return look_up(value[1:]) if isinstance(value, str) and value.startswith("$") else Value(value)
