"""The graphs on offer, and the way from what the page posts to a circuit. No file is read that they do not use."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from lipgraph.errors import GraphError, UsageError
from lipgraph.graph import Circuit, Graph, load_text, resolve
from lipgraph.graph.resolve import path_of
from lipgraph.graph.subgraphs import is_shipped
from lipgraph.graph.text import read_text
from lipgraph.plugins import catalog
from lipgraph.wording import suggestion


class EditedGraph(NamedTuple):
    """A graph as the page has it."""

    name: str
    """Of the graph in the library that it began as."""
    text: str
    params: Mapping[str, Any]


class GraphLibrary:
    """Every graph that is known by name, and the one that the command line gave."""

    def __init__(self, first: str, params: Mapping[str, Any], further_inputs: Iterable[str] = ()) -> None:
        self._inputs = tuple(further_inputs)
        self._usable: set[Path] = set()
        self._paths: dict[str, Path] = {}
        self._add(first, params)
        for name in sorted(catalog().graphs):
            with suppress(GraphError):  # `lipgraph list graphs` tells what is wrong with it
                self._add(name, {})
        self.texts = {name: read_text(path) for name, path in self._paths.items()}
        self.first = EditedGraph(first, self.texts[first], params)

    def _add(self, name: str, params: Mapping[str, Any]) -> None:
        def note(path: Path) -> bool:
            self._usable.add(path)
            return True

        # The defaults are checked too, and may use other files.
        for values in (params, {}) if params else (params,):
            resolve(name, values, inputs=self._inputs, complete=False, may_use=note, warn=False)
        self._paths[name] = path_of(name).resolve()

    def load(self, edited: EditedGraph) -> Graph:
        """Check the text alone."""
        if edited.name not in self._paths:
            raise UsageError(f"unknown graph {edited.name!r}; {suggestion(edited.name, self._paths)}")
        path = self._paths[edited.name]
        shipped = is_shipped(path) and edited.text == self.texts[edited.name]
        return load_text(edited.text, edited.name, path.parent, self._usable.__contains__, shipped=shipped)

    def circuit(self, graph: Graph, params: Mapping[str, Any], *, complete: bool = True) -> Circuit:
        return resolve(
            graph, params, inputs=self._inputs, complete=complete, may_use=self._usable.__contains__, warn=False
        )


def declared(graph: Graph, params: Mapping[str, Any]) -> dict[str, Any]:
    """Without the parameters that an edit of the text has removed."""
    return {name: params[name] for name in graph.params if params.get(name) is not None}
