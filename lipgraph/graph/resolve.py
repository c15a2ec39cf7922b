"""Finding a graph, and checking it into a circuit."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lipgraph.errors import GraphError, LipgraphWarning, UsageError
from lipgraph.graph.advice import is_source_text
from lipgraph.graph.builder import Builder
from lipgraph.graph.circuit import Circuit, Node, ValueType
from lipgraph.graph.document import Outline, read_outline
from lipgraph.graph.fitted.freezing import substituted
from lipgraph.graph.fitted.register import Register
from lipgraph.graph.problems import Problems
from lipgraph.graph.subgraphs import MayUse, Subgraphs, is_file, is_path, read_file
from lipgraph.graph.text import parse_json, read_text
from lipgraph.graph.values import Value, bind_params
from lipgraph.graph.walk import Walk
from lipgraph.node.op import REQUIRED
from lipgraph.plugins import catalog
from lipgraph.wording import quoted, suggestion

if TYPE_CHECKING:
    import networkx as nx


class Graph:
    """A checked graph, as `load` returns it."""

    def __init__(self, outline: Outline) -> None:
        self._outline = outline

    @property
    def name(self) -> str:
        """The shipped name, or the file's name without `.json`."""
        return Path(self._outline.origin).stem

    @property
    def description(self) -> str:
        return self._outline.description

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._outline.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self._outline.outputs)

    @property
    def params(self) -> dict[str, Any]:
        """Each parameter's default, or None where it has none."""
        return {
            name: None if p.default is REQUIRED else deepcopy(p.default) for name, p in self._outline.params.items()
        }

    def to_networkx(self) -> "nx.DiGraph[str]":
        """The inputs and nodes as a DAG, each with the attributes `op` (None for an input) and `params`.

        A formula's `op` is "formula", and its `params` hold its "text".
        """
        return self._outline.dag()

    def _repr_svg_(self) -> str:
        """The drawing that a notebook shows."""
        from lipgraph.graph.drawing import svg

        return svg(resolve(self, complete=False, warn=False))

    def __repr__(self) -> str:
        return f"<lipgraph.Graph {self.name!r}>"


def outline_of(graph: Graph) -> Outline:
    return graph._outline


GraphLike = Graph | str | PathLike[str] | Mapping[str, Any]


def _any_path(path: Path) -> bool:
    return True


def _circuit(
    outline: Outline | None, params: Mapping[str, Any], problems: Problems, may_use: MayUse, *, complete: bool
) -> Circuit:
    if outline is None:
        raise problems.error()
    builder = Builder(catalog(), problems)
    bound = bind_params(outline, {name: Value(v) for name, v in params.items()}, problems.add, complete=complete)
    inputs = {name: Node(name, ValueType("image", channels_of=name)) for name in outline.inputs}
    walk = Walk(outline, bound, builder, subgraphs := Subgraphs(may_use))
    outputs = walk.outputs(dict(inputs))
    for key, node in outputs.items():
        if node and (node.type.kind == "element" or node.type.windows):
            hint = f"put {'fuzzy_merge' if node.type.windows else 'from_e'} before it"
            problems.add(f"output {key!r}: {outline.outputs[key]!r} is {node.type}, expected image or real; {hint}")
    problems.raise_if_any()
    notes = (*builder.usage.notes, *(f"parameter {name!r} has no effect: no node uses ${name}" for name in walk.unused))
    named = {name: node for name in (*outline.inputs, *outline.nodes) if (node := walk.wires[name])}
    results = {key: node for key, node in outputs.items() if node}
    given = {name: each.value for name, each in bound.items() if each.setting}
    circuit = Circuit(outline, (*inputs.values(), *builder.nodes), named, results, builder.usage.params, notes, given)
    return _with_statistics(circuit._replace(subgraphs=subgraphs.used), builder.statistics, problems)


def _with_statistics(circuit: Circuit, register: Register, problems: Problems) -> Circuit:
    fitted = circuit.outline.fitted
    circuit = circuit._replace(
        statistics=register.keyed(),
        fitting_params=register.params_behind(circuit),
        conditions=fitted.conditions if fitted else None,
    )
    frozen = substituted(circuit, register.frozen)[0] if fitted or register.frozen else circuit
    for key in circuit.outputs.keys() - frozen.outputs.keys():
        problems.add(f"output {key!r} needs the pixels of an input that 'fitted' lists among its 'references'")
    problems.raise_if_any()
    return frozen


def path_of(graph: str | PathLike[str]) -> Path:
    """The file that a name or a path means. A file of that name wins over a graph shipped after release 1.0.0."""
    known = catalog()
    if not isinstance(graph, str) or graph not in known.graphs:
        return Path(graph)
    is_reserved = any(graph in plugin.reserved["graphs"] for plugin in known.plugins)
    return Path(graph) if not is_reserved and _holds_a_graph(Path(graph)) else known.graphs[graph]


def _holds_a_graph(path: Path) -> bool:
    try:
        return is_file(path) and '"lipgraph"' in read_text(path)
    except GraphError:
        return False


def _open(graph: GraphLike) -> tuple[Outline | None, Problems]:
    if isinstance(graph, Graph):
        return outline_of(graph), Problems(outline_of(graph).origin)
    if isinstance(graph, Mapping):
        problems = Problems("graph")
        content = graph if isinstance(graph, dict) else dict(graph)
        return read_outline(content, "graph", Path.cwd(), problems.add), problems
    if not isinstance(graph, str | PathLike):
        raise UsageError(f"found {quoted(graph)}, expected a graph: a name, a path, a dict or a Graph")
    graphs = catalog().graphs
    if isinstance(graph, str) and graph not in graphs and is_source_text(graph) and not is_file(Path(graph)):
        raise UsageError(f"found {quoted(graph)}, expected a graph's name or file; formulas and JSON go in a file")
    if isinstance(graph, str) and graph not in graphs and not is_path(graph) and not is_file(Path(graph)):
        nearest = f"did you mean {graph}.json?" if is_file(Path(f"{graph}.json")) else suggestion(graph, graphs)
        raise UsageError(f"unknown graph {graph!r} (neither a known name nor a file); {nearest}")
    problems = Problems(str(graph))
    try:
        return read_file(path_of(graph), str(graph), problems.add), problems
    except GraphError:
        if any(str(graph).lower().endswith(tuple(each.suffixes)) for each in catalog().formats.values()):
            raise problems.stop("found an image's name, expected a graph such as auto, which comes first") from None
        raise


def resolve(
    graph: GraphLike,
    params: Mapping[str, Any] | None = None,
    *,
    inputs: Iterable[str] = (),
    complete: bool = True,
    may_use: MayUse = _any_path,
    warn: bool = True,
) -> Circuit:
    """Check a graph with these parameters, and expand it. Unless `complete`, required ones may be left out.

    `inputs` names the inputs at hand, which matters to a graph that takes any number.
    """
    outline, problems = _open(graph)
    outline = outline and outline.with_inputs(inputs, problems.add)
    circuit = _circuit(outline, params or {}, problems, may_use, complete=complete)
    for note in circuit.notes if warn else ():
        warnings.warn(f"{problems.origin}: {note}", LipgraphWarning, stacklevel=3)
    return circuit


def extended(circuit: Circuit, source: Node, formulas: Mapping[str, str]) -> tuple[Circuit, dict[str, Node]]:
    """A circuit with further nodes, and those by name. In the formulas `x` is the source, and all ops are built in."""
    problems = Problems(circuit.outline.origin)
    builder = Builder(catalog(), problems)
    content = {"lipgraph": 1, "inputs": ["x"], "nodes": dict(formulas), "outputs": {name: name for name in formulas}}
    outline = read_outline(content, problems.origin, None, problems.add, shipped=True)
    added = Walk(outline, {}, builder, Subgraphs(_any_path)).outputs({"x": source}) if outline else {}
    problems.raise_if_any()
    nodes = (*circuit.nodes, *builder.nodes)
    return circuit._replace(nodes=nodes), {name: node for name, node in added.items() if node}


def declared_params(graph: GraphLike) -> Collection[str]:
    """The names of a graph's parameters, before anything else is checked."""
    outline, _ = _open(graph)
    return outline.params if outline else ()


def load(graph: GraphLike) -> Graph:
    """Read and check a graph: a shipped name, the path of a JSON file, or a dict. Loading never runs code.

    Raises `GraphError` with all its mistakes.
    """
    return Graph(resolve(graph, complete=False).outline)


def load_text(
    text: str, origin: str, folder: Path | None = None, may_use: MayUse = _any_path, *, shipped: bool = False
) -> Graph:
    """Check JSON that comes from no file. It may use no path, unless it is given a folder for them to start from."""
    problems = Problems(origin)
    outline = read_outline(parse_json(text, origin), origin, folder, problems.add, shipped=shipped)
    return Graph(_circuit(outline, {}, problems, may_use, complete=False).outline)
