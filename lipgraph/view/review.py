"""All that the page shows of a graph but pixels: its mistakes and notes, controls, drawing and exports."""

import json
import re
from typing import Any

from lipgraph.describe.entries import Entry, graph_entry
from lipgraph.errors import GraphError
from lipgraph.graph.drawing import svg
from lipgraph.graph.resolve import outline_of
from lipgraph.view.export import Invocation, tuned_text
from lipgraph.view.library import EditedGraph, GraphLibrary, declared

# Laying out takes time that grows with the square of this.
MOST_DRAWN = 200
_BLAMED_PARAM = re.compile(r"^parameter '([^']+)'|\(from \$([^)]+)\)|: \$(\w+): found")


def _line_of(text: str, section: str, name: str) -> int | None:
    """Where a key of "nodes" or "params" is written."""
    start = re.search(rf'"{section}"\s*:', text)
    key = re.compile(re.escape(json.dumps(name, ensure_ascii=False)) + r"\s*:" + r'\s*[{"]' * (section == "nodes"))
    found = start and key.search(text, start.end())
    return text.count("\n", 0, found.start()) + 1 if found else None


def _placed(problem: str, text: str | None) -> Entry:
    """A mistake, with the parameter that it is about, and its line if it is in the text."""
    blamed = _BLAMED_PARAM.search(problem)
    param = blamed and (blamed[1] or blamed[2] or blamed[3])
    line, node = getattr(problem, "line", None), getattr(problem, "node", None)
    if text is None:
        line = None
    elif param:
        line = _line_of(text, "params", param)
    elif node:
        line = _line_of(text, "nodes", node) or _line_of(text, "nodes", node.partition("/")[0])
    elif output := re.match("output '([^']+)'", problem):
        line = _line_of(text, "outputs", output[1])
    return {"message": str(problem), "param": param, "inText": text is not None, "line": line}


def review(edited: EditedGraph, library: GraphLibrary, invocation: Invocation) -> dict[str, Any]:
    """Only "problems" is there if the text itself is wrong, and no exports are if a parameter is."""
    found: dict[str, Any] = {"problems": []}
    try:
        graph = library.load(edited)
        found["entry"] = graph_entry(graph.name, circuit := library.circuit(graph, {}, complete=False))
        params = declared(graph, edited.params)
        try:
            circuit = library.circuit(graph, params)
        finally:
            found["drawing"] = svg(circuit) if len(circuit.named) <= MOST_DRAWN else None
            found["nodes"] = list(circuit.named)
    except GraphError as error:
        text = None if "entry" in found else edited.text
        return found | {"problems": [_placed(problem, text) for problem in error.problems]}
    found["notes"] = list(circuit.notes)
    file = f"{graph.name}-tuned.json"
    is_edited = outline_of(graph).content != json.loads(library.texts[edited.name])
    found["export"] = {
        "file": file,
        "text": tuned_text(outline_of(graph).content, params),
        "command": invocation.command(file, {}, circuit)
        if is_edited
        else invocation.command(edited.name, params, circuit),
        "needsFile": is_edited,
    }
    return found
