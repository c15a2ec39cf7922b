"""The text of a fitted graph: the graph's own file, with a section that holds all that was fitted."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lipgraph.errors import UsageError
from lipgraph.graph.circuit import Circuit, Node
from lipgraph.graph.document import ANY_NUMBER
from lipgraph.graph.fitted.freezing import substituted, to_stored
from lipgraph.graph.fitted.numbers import MOST_LISTED, MOST_NUMBERS, count_packed, to_json
from lipgraph.graph.fitted.section import ITSELF, Conditions
from lipgraph.graph.text import SIZE_LIMIT, graph_text, is_too_large
from lipgraph.kernels import Array
from lipgraph.node.frozen import Constant

_ALL_LISTED = 2**14


def _references(circuit: Circuit, values: Mapping[Node, Constant]) -> list[str]:
    frozen, _ = substituted(circuit, values)
    needed = {node.name for node in frozen.upstream(frozen.outputs.values()) if node.op is None}
    declared = circuit.outline.content["inputs"]
    further = [] if isinstance(declared, str) else declared[1:]
    return [name for name in further if name not in needed and not name.endswith(ANY_NUMBER)]


def _params(circuit: Circuit) -> tuple[dict[str, Any], dict[str, Any]]:
    """The declarations of those that can still be set, with the fit's values as defaults; and the others' values."""
    free, fixed = {}, {}
    for name, declared in circuit.outline.content.get("params", {}).items():
        value = circuit.given.get(name, circuit.outline.params[name].default)
        if name in circuit.fitting_params:
            fixed[name] = value
        else:
            free[name] = declared | {"default": value} if isinstance(declared, dict) else value
    return free, fixed


def _statistics(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """Lists can be read, but count towards the size of the file. So the longest of very many are packed too."""
    most = MOST_LISTED
    while most > 4 and sum(array.size for array in arrays.values() if array.size <= most) > _ALL_LISTED:
        most //= 2
    return {key: to_json(array, most) for key, array in arrays.items()}


def fitted_text(circuit: Circuit, values: Mapping[Node, Constant], conditions: Conditions, note: str) -> str:
    outline, (free, fixed), references = circuit.outline, _params(circuit), _references(circuit, values)
    arrays = {key: to_stored(each, values[each.node], each=conditions.each) for key, each in circuit.statistics.items()}
    inputs = {
        name: {key: value for key, value in each._asdict().items() if value}
        for name, each in conditions.inputs.items()
        if any(each) and name not in references
    }
    section = {
        "note": note,
        "params": fixed,
        "channels": "each" * conditions.each,
        "inputs": inputs,
        "references": references,
        "statistics": _statistics(arrays),
        "shipped": [key for key, each in {ITSELF: outline, **circuit.subgraphs}.items() if each.shipped],
        "graphs": {key: each.content for key, each in circuit.subgraphs.items()},
    }
    content = {**outline.content, "fitted": {key: value for key, value in section.items() if value}}
    if "params" in content:
        content["params"] = free
    if references:
        content["inputs"] = [name for name in content["inputs"] if name not in references]
    name = Path(outline.origin).name
    if (count := count_packed(section)) > MOST_NUMBERS:
        largest = max(arrays, key=lambda key: arrays[key].size, default="graphs")
        raise UsageError(
            f"fitted, {name} would hold {count} numbers, more than the limit of {MOST_NUMBERS} for a graph file; "
            f"most are in {largest!r}, so use fewer bands, windows, tiles or bins"
        )
    if is_too_large(text := graph_text(content)):
        raise UsageError(f"fitted, {name} would pass {SIZE_LIMIT}")
    return text
