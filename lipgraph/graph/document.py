"""A graph as its file states it, and the checks on the file's outline."""

from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lipgraph.graph.advice import for_odd_names
from lipgraph.graph.fields import Report, object_of, text_of
from lipgraph.graph.fitted.section import ITSELF, Copies, Fitted, read_fitted
from lipgraph.graph.text import DEEPEST_JSON, too_deep
from lipgraph.node.op import REQUIRED, RESERVED
from lipgraph.node.params import is_number, read_ratio
from lipgraph.wording import quoted

if TYPE_CHECKING:
    import networkx as nx

    from lipgraph.graph.formulas.parser import Formula

FORMAT_VERSION = 1
MOST_NODES = 2000
ANY_NUMBER = "..."
_KEYS = ("$schema", "lipgraph", "description", "params", "inputs", "nodes", "outputs", "fitted")
_PARAM_KEYS = ("default", "min", "max", "help")


class GraphParam(NamedTuple):
    default: Any = REQUIRED
    min: float | None = None
    max: float | None = None
    help: str = ""


class NodeSpec(NamedTuple):
    op: str
    inputs: tuple[str, ...]
    params: Mapping[str, Any]
    input_names: tuple[str, ...] = ()
    """Where the inputs of a subgraph are given by name."""
    formula: "Formula | None" = None


class Outline(NamedTuple):
    """The parts of a graph file. A node that is too broken to check further is None."""

    origin: str
    folder: Path | None
    """Where the paths of subgraphs start from; None forbids paths."""
    content: Mapping[str, Any]
    description: str
    params: Mapping[str, GraphParam]
    inputs: tuple[str, ...]
    nodes: Mapping[str, NodeSpec | None]
    outputs: Mapping[str, str]
    shipped: bool = False
    """Whether lipgraph wrote it, so that its names mean the built-in things whatever plugins there are."""
    fitted: Fitted | None = None
    copies: Copies = Copies()
    """Of its subgraphs, if it is a fitted graph or one of the copies in such a file."""

    def target(self, reference: str) -> str:
        """The input or node that a reference names: "node.output" picks an output of a subgraph."""
        return reference if reference in self.nodes or reference in self.inputs else reference.rpartition(".")[0]

    def with_inputs(self, given: Iterable[str], report: Report) -> "Outline":
        """A last input such as "others..." stands for all the given ones that the graph does not name."""
        *own, rest = self.inputs
        further = tuple(name for name in given if name not in own)
        if not (rest.endswith(ANY_NUMBER) and further):
            return self
        for name in self.nodes.keys() & further:
            report("an input has the same name", node=name)

        def spread(spec: NodeSpec) -> NodeSpec:
            inputs = tuple(each for name in spec.inputs for each in (further if name == rest else [name]))
            return spec._replace(inputs=inputs, formula=spec.formula and spec.formula.spread(rest, further))

        nodes = {name: spec and spread(spec) for name, spec in self.nodes.items()}
        return self._replace(inputs=(*own, *further), nodes=nodes)

    def edges(self) -> Iterator[tuple[str, str]]:
        for name, spec in self.nodes.items():
            for source in map(self.target, spec.inputs if spec else ()):
                if source in self.nodes or source in self.inputs:
                    yield source, name

    def dag(self) -> "nx.DiGraph[str]":
        # Imported late: networkx takes a tenth of a second, and a correct graph runs without it.
        import networkx as nx

        dag: nx.DiGraph[str] = nx.DiGraph()
        dag.add_nodes_from(self.inputs, op=None, params={})
        for name, spec in self.nodes.items():
            dag.add_node(name, op=spec and spec.op, params=deepcopy(dict(spec.params)) if spec else {})
        dag.add_edges_from(self.edges())
        return dag


def _names(value: Any) -> tuple[str, ...] | None:
    names = value if isinstance(value, list | tuple) else [value]
    return tuple(names) if names and all(isinstance(name, str) and name for name in names) else None


def _param(name: str, value: Any, report: Report) -> GraphParam:
    what = f"parameter {name!r}"
    if name in RESERVED or not name or "=" in name:
        report(f"{what}: this name cannot be used for a parameter")
    if not isinstance(value, dict):
        return GraphParam(value)
    value = object_of(value, what, report, _PARAM_KEYS)
    bounds = [value.get(key) for key in ("min", "max")]
    bounds = [
        bound if not isinstance(bound, str) or (ratio := read_ratio(bound)) is None else ratio for bound in bounds
    ]
    if wrong := [bound for bound in bounds if bound is not None and not (is_number(bound) and abs(bound) < 1e300)]:
        report(f"{what}: found the bound {quoted(wrong[0])}, expected a number or a level")
        bounds = [None, None]
    return GraphParam(
        value.get("default", REQUIRED), bounds[0], bounds[1], text_of(value.get("help", ""), what, report)
    )


def _formula(text: str, names: Iterable[str], report: Report) -> NodeSpec | None:
    from lipgraph.graph.formulas.parser import parse_formula
    from lipgraph.graph.formulas.tokens import FormulaError

    try:
        formula = parse_formula(text)
    except FormulaError as error:
        cure = for_odd_names(text, names) or error.cure
        report(f"{error}; {cure}" if cure else str(error), place=(text, error.at))
        return None
    return NodeSpec("formula", tuple(dict.fromkeys(formula.references())), {"text": text}, formula=formula)


def _node(value: Any, names: Iterable[str], report: Report) -> NodeSpec | None:
    if isinstance(value, str):
        return _formula(value, names, report)
    if not isinstance(value, dict):
        report(f"found {quoted(value)}, expected a formula in quotes, or an object in {{ }}")
        return None
    spec = object_of(value, "its definition", report)
    for key in ("op", "in"):
        if key not in spec:
            alike = [
                f"; did you mean {key!r} for {other!r}?" for other in spec if other.strip().lower().startswith(key)
            ]
            if spec is value:
                report(f"the key {key!r} is missing{alike[0] if alike else ''}")
            return None
    text_of(spec.get("note", ""), "'note'", report)
    by_name = object_of(spec["in"], "'in'", report) if spec["op"] == "graph" and isinstance(spec["in"], dict) else {}
    inputs = _names(list(by_name.values()) or spec["in"])
    if inputs is None:
        report(f"'in': found {quoted(spec['in'])}, expected the name of a node or an input, or a list of them")
    if not isinstance(spec["op"], str):
        report(f"'op': found {quoted(spec['op'])}, expected the name of an op")
        return None
    params = {key: value for key, value in spec.items() if key not in ("op", "in", "note")}
    return None if inputs is None else NodeSpec(spec["op"], inputs, params, tuple(by_name))


def _version_fault(content: dict[str, Any]) -> str | None:
    version = content.get("lipgraph")
    if "lipgraph" not in content:
        return f'the key "lipgraph" is missing; a graph file starts with {{"lipgraph": {FORMAT_VERSION}'
    if is_number(version) and version > FORMAT_VERSION:
        return f"format version {quoted(version)} is newer than this lipgraph's ({FORMAT_VERSION}); upgrade lipgraph"
    if not is_number(version) or version != FORMAT_VERSION:
        return f"'lipgraph': found {quoted(version)}, expected the format version {FORMAT_VERSION}, with no quotes"
    return None


def read_outline(
    content: Any, origin: str, folder: Path | None, report: Report, *, shipped: bool = False
) -> Outline | None:
    """Check the shape of a graph file. None means that nothing more can be checked."""
    if not isinstance(content, dict):
        fatal: str | None = f"found {quoted(content)}, expected a graph: an object in {{ }}"
    elif too_deep(content):
        fatal = f"its JSON nests deeper than the limit of {DEEPEST_JSON}"
    elif isinstance(content.get("nodes"), dict) and len(content["nodes"]) > MOST_NODES:
        fatal = f"it has {len(content['nodes'])} nodes, more than the limit of {MOST_NODES}"
    else:
        fatal = _version_fault(content)
    if fatal:
        report(fatal)
        return None
    content = object_of(deepcopy(content), "the graph", report, _KEYS)
    missing = [key for key in ("inputs", "nodes", "outputs") if key not in content]
    for key in missing:
        report(f"the key {key!r} is missing")
    inputs = _names(content.get("inputs"))
    if "inputs" in content and (inputs is None or len(set(inputs)) < len(inputs)):
        report(f"'inputs': found {quoted(content['inputs'])}, expected a list of different names")
    if missing or inputs is None:
        return None
    params = {
        name: _param(name, v, report) for name, v in object_of(content.get("params", {}), "'params'", report).items()
    }
    written = object_of(content["nodes"], "'nodes'", report)
    nodes = {name: _node(value, chain(inputs, written), partial(report, node=name)) for name, value in written.items()}
    for name in inputs:
        if nodes.pop(name, False) is not False:
            report("an input has the same name", node=name)
    outputs = object_of(content["outputs"], "'outputs'", report)
    if content["outputs"] == {}:
        report('\'outputs\' is empty, expected at least one, as in {"result": "out"}')
    outputs = {name: v for name, v in outputs.items() if text_of(v, f"output {name!r}", report) is v}
    description = text_of(content.get("description", ""), "'description'", report)
    outline = Outline(origin, folder, content, description, params, inputs, nodes, outputs, shipped)
    return _with_fit(outline, read_fitted(content["fitted"], report), report) if "fitted" in content else outline


def _with_fit(outline: Outline, fitted: Fitted, report: Report) -> Outline:
    for name in fitted.params.keys() & outline.params.keys():
        report(f"parameter {name!r} is both among the graph's params and among those of 'fitted'")
    for name in {*outline.inputs, *outline.nodes}.intersection(fitted.references):
        report(f"'fitted', 'references': {name!r} is also the name of an input or a node")
    shipped = outline.shipped or ITSELF in fitted.copies.shipped
    return outline._replace(fitted=fitted, copies=fitted.copies, shipped=shipped)
