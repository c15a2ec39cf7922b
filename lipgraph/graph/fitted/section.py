"""Reading the section "fitted" of a graph file."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lipgraph.graph.fields import Report, object_of, text_of
from lipgraph.graph.fitted.numbers import MOST_NUMBERS, count_packed, from_json
from lipgraph.kernels import Array
from lipgraph.node.params import is_number
from lipgraph.wording import quoted, suggestion

KEYS = ("note", "params", "channels", "inputs", "references", "statistics", "shipped", "graphs")
_INPUT_KEYS = ("channels", "range", "float_range")
ITSELF = "."
"""In "shipped", the graph that the section belongs to."""
INSIDE = " > "
"""In "graphs", between the `use` of a subgraph and that of one which it uses."""


class FittedInput(NamedTuple):
    channels: int | None = None
    """How many it must have, if the statistics differ between them."""
    range: tuple[float, float] | None = None
    """Black and white in physical units."""
    float_range: tuple[float, float] | None = None
    """The same, but only if it holds floats."""


class Conditions(NamedTuple):
    """How images must be read for frozen statistics to hold."""

    inputs: Mapping[str, FittedInput] = {}
    each: bool = False
    """Whether each band was fitted by itself."""


class Copies(NamedTuple):
    """The subgraphs that a fitted file carries, by their `use`."""

    graphs: Mapping[str, Any] = {}
    shipped: tuple[str, ...] = ()

    def inside(self, use: str) -> "Copies":
        start = use + INSIDE
        graphs = {key.removeprefix(start): graph for key, graph in self.graphs.items() if key.startswith(start)}
        return Copies(graphs, tuple(key.removeprefix(start) for key in self.shipped if key.startswith(start)))


class Fitted(NamedTuple):
    params: Mapping[str, Any]
    """Those that the statistics depend on."""
    conditions: Conditions
    references: tuple[str, ...]
    """The inputs that only statistics used, and that a run does without."""
    statistics: Mapping[str, Array]
    copies: Copies


def _range(value: Any, what: str, report: Report) -> tuple[float, float] | None:
    is_pair = isinstance(value, list | tuple) and len(value) == 2 and all(map(is_number, value))
    if is_pair and -1.79e308 < value[0] < value[1] < 1.79e308:
        return float(value[0]), float(value[1])
    if value is not None:
        report(f"{what}: found {quoted(value)}, expected two numbers, the lesser first")
    return None


def _input(name: str, value: Any, report: Report) -> FittedInput:
    what = f"'fitted', input {name!r}"
    fields = object_of(value, what, report, _INPUT_KEYS)
    if (channels := fields.get("channels")) is not None and not (type(channels) is int and channels > 0):
        report(f"{what}, 'channels': found {quoted(channels)}, expected a count")
    return FittedInput(channels, *(_range(fields.get(key), f"{what}, {key!r}", report) for key in _INPUT_KEYS[1:]))


def _statistics(values: Mapping[str, Any], report: Report) -> dict[str, Array]:
    arrays = {}
    for key, value in values.items():
        try:
            arrays[key] = from_json(value)
        except ValueError as error:
            report(f"'fitted', statistic {key!r}: {error}")
    return arrays


def read_fitted(value: Any, report: Report) -> Fitted:
    section = object_of(value, "'fitted'", report, KEYS)

    def table(key: str) -> dict[str, Any]:
        return object_of(section.get(key, {}), f"'fitted', {key!r}", report)

    def names(key: str) -> tuple[str, ...]:
        if isinstance(found := section.get(key, []), list | tuple) and all(isinstance(name, str) for name in found):
            return tuple(found)
        report(f"'fitted', {key!r}: found {quoted(found)}, expected a list of names")
        return ()

    text_of(section.get("note", ""), "'fitted', 'note'", report)
    if (channels := section.get("channels", "joint")) not in ("joint", "each"):
        report(f"'fitted', 'channels': found {quoted(channels)}; {suggestion(str(channels), ['joint', 'each'])}")
    inputs = {name: _input(name, fields, report) for name, fields in table("inputs").items()}
    if count_packed(section) > MOST_NUMBERS:
        report(f"'fitted' packs more than the limit of {MOST_NUMBERS} numbers")
        section = {}
    statistics, copies = _statistics(table("statistics"), report), Copies(table("graphs"), names("shipped"))
    return Fitted(table("params"), Conditions(inputs, channels == "each"), names("references"), statistics, copies)
