"""Making one checked node, and expanding it if it is a composite."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from lipgraph.graph import advice
from lipgraph.graph.circuit import Node, Statistic, ValueType
from lipgraph.graph.fields import Report
from lipgraph.graph.fitted.register import Register
from lipgraph.graph.problems import Problems
from lipgraph.graph.types import count_fault, input_faults, origins, result_type
from lipgraph.graph.usage import Usage
from lipgraph.graph.values import UNKNOWN, Value
from lipgraph.node.declare import Use
from lipgraph.node.frozen import Named
from lipgraph.node.op import REQUIRED, Call, Composite, Function, Op, Reduction, op_of
from lipgraph.node.params import Mismatch
from lipgraph.node.ports import Kind, Supplied
from lipgraph.plugins import Catalog
from lipgraph.wording import suggestion

MOST_EXPANDED = 10_000
MOST_STEPS = 100_000
DEEPEST = 16


class Site(NamedTuple):
    """Where in a graph a node is being made."""

    name: str
    report: Report
    depth: int
    shipped: bool
    in_formula: bool = False
    in_composite: bool = False
    labels: tuple[str, ...] = ()
    """What a formula calls the node's inputs."""

    def at(self, formula: str, index: int) -> "Site":
        return self._replace(report=partial(self.report, place=(formula, index)), in_formula=True)

    def naming(self, labels: Iterable[str]) -> "Site":
        return self._replace(labels=tuple(label if len(label) <= 60 else label[:59] + "…" for label in labels))


class Builder:
    """Collects a circuit's nodes. A mistake makes its node None, and what depends on that reports nothing new."""

    def __init__(self, catalog: Catalog, problems: Problems) -> None:
        self.catalog = catalog
        self.problems = problems
        self.nodes: list[Node] = []
        self.usage = Usage()
        self.statistics = Register()
        self.numbers: dict[Node, Value] = {}
        """The constants whose value is known already."""
        self.gains: dict[Node, float] = {}
        """The most that products which do not saturate may have multiplied a node by."""
        self._visits = self._steps = 0

    def visit(self, depth: int) -> None:
        """Count one more node against the limits."""
        self._visits += 1
        if self._visits > MOST_EXPANDED:
            raise self.problems.stop(f"it expands to more than the limit of {MOST_EXPANDED} nodes")
        if depth > DEEPEST:
            raise self.problems.stop(f"its subgraphs and composites nest deeper than the limit of {DEEPEST}")

    def count_steps(self, count: int) -> None:
        """Arithmetic on numbers makes no nodes, but repeats can multiply it all the same."""
        self._steps += count
        if self._steps > MOST_STEPS:
            raise self.problems.stop(
                f"its formulas expand to more than the limit of {MOST_STEPS} names, values and ops"
            )

    def find(self, op: str | Function, site: Site) -> Op | None:
        found = self.catalog.named("nodes", shipped=site.shipped).get(op) if isinstance(op, str) else op_of(op)
        if found is None:
            known = self.catalog
            cure = advice.for_unknown_op(str(op), known.nodes, known.graphs, in_formula=site.in_formula)
            site.report(f"unknown op {op!r}{' (is a plugin missing?)' * (op not in known.graphs)}; {cure}")
        return found

    def constant(self, op: Op, value: float, kind: Kind, site: Site) -> Node:
        self.visit(site.depth)
        self.nodes.append(Node(site.name, ValueType(kind, constant=True), op, (), {"value": value}))
        return self.nodes[-1]

    def node(self, op: Op, inputs: Sequence[Node | None], given: Mapping[str, Value], site: Site) -> Node | None:
        start = len(self.nodes)
        node = self._node(op, inputs, given, site)
        self.statistics.feed(given.values(), self.nodes[start:])
        return node

    def _node(self, op: Op, inputs: Sequence[Node | None], given: Mapping[str, Value], site: Site) -> Node | None:
        self.visit(site.depth)
        report = site.report
        if fault := count_fault(op, len(inputs)):
            cure = advice.for_input_count(op, len(inputs), in_formula=site.in_formula)
            report(f"{fault}; {cure}" if cure else fault)
            return None
        params = self._params(op, given, site)
        self.usage.node(op, given, params, None if site.shipped or site.in_composite else site.name)
        known = [node for node in inputs if node is not None]
        self._check_together(op, params, inputs, report)
        if len(known) < len(inputs):
            return None
        labelled = [node.replaced(name=label) for node, label in zip(known, site.labels, strict=False)]
        faults = list(input_faults(op, labelled or known))
        for fault in faults:
            report(fault)
        if faults:
            return None
        if op.infers_algebra and given.get("algebra", Value(None)).value is None:
            params |= _inferred_algebra(known, report)
        if isinstance(op.footprint, Composite) and len(params) == len(op.params):
            return self._expand(op, known, params, site)
        self.nodes.append(Node(site.name, result_type(op, known, params), op, tuple(known), params))
        self.gains[self.nodes[-1]] = max(self.gains.get(node, 1) for node in known)
        if isinstance(op.footprint, Reduction):
            self.statistics.found.append(Statistic(site.name, op.name, self.nodes[-1]))
        return self.nodes[-1]

    def _params(self, op: Op, given: Mapping[str, Value], site: Site) -> dict[str, Any]:
        """The parameters that are right, with defaults filled in. A null counts as not given."""
        report = site.report
        for key in given:
            if key not in op.params:
                report(f"{op.name} has no parameter {key!r}; {suggestion(key, op.params)}")
        params = {}
        for key, param in op.params.items():
            value, source, _, setting, _ = given.get(key, Value(None))
            algebras = self.catalog.named("algebras", shipped=site.shipped and not setting)
            value = param.default if value is None else value
            if value is REQUIRED:
                if not (key == "algebra" and op.infers_algebra):
                    report(f"parameter {key!r} is missing, expected {param.type}")
            elif value is not UNKNOWN:
                try:
                    params[key] = value if value is None else param.type.parse(value, algebras)
                except Mismatch as mismatch:
                    report(f"parameter {key!r}{f' (from ${source})' if source else ''}: {mismatch}")
        return params

    @staticmethod
    def _check_together(op: Op, params: Mapping[str, Any], inputs: Sequence[Node | None], report: Report) -> None:
        if op.check is not None and len(params) == len(op.params):
            algebra = next((node.type.algebra for node in inputs if node and node.type.algebra), None)
            try:
                Call.of(op.check, {"inputs": len(inputs), "algebra": algebra, **params})()
            except ValueError as error:
                report(str(error))

    def _expand(self, op: Op, inputs: list[Node], params: dict[str, Any], site: Site) -> Node | None:
        report = site.report
        site = site._replace(shipped=op.is_built_in)
        if Supplied.ALGEBRA in op.supplied:
            params = params | {"algebra": next((node.type.algebra for node in inputs if node.type.algebra), None)}
        try:
            result = op.function(*inputs, **params)
        except Exception as error:
            report(f"{op.name} failed to expand: {type(error).__name__}: {error}")
            return None
        built: dict[Use, Node | None] = {}

        def node_for(handle: Any) -> Node | None:
            if isinstance(handle, Use | Node):
                return built[handle] if isinstance(handle, Use) else handle
            report(f"{op.name} passes on {handle!r}, expected one of its inputs or what node.use gave")
            return None

        pending, start = [result] if isinstance(result, Use) else [], len(self.statistics.found)
        while pending:
            use = pending[-1]
            if waiting := [each for each in use.inputs if isinstance(each, Use) and each not in built]:
                pending.append(waiting[0])
                continue
            inner = self.find(pending.pop().op, site)
            given = {key: Value(value) for key, value in use.params.items()}
            sources = [node_for(each) for each in use.inputs]
            built[use] = self.node(inner, sources, given, self._inside(site, inner)) if inner else None
        marks = [(use, node) for use, node in built.items() if isinstance(use, Named) and node]
        self.statistics.gather(start, op.name, site.name, made := node_for(result), marks)
        return made

    def _inside(self, site: Site, op: Op) -> Site:
        name = f"{site.name}/{op.name.strip('_')}"
        return Site(name, partial(self.problems.add, node=name), site.depth + 1, site.shipped, in_composite=True)


def _inferred_algebra(inputs: Sequence[Node], report: Report) -> dict[str, Any]:
    candidates = origins(inputs)
    if None in candidates:
        return {}
    if len(candidates) == 1:
        return {"algebra": next(iter(candidates))}
    source = " and ".join(sorted(map(str, candidates))) or "no algebra"
    report(f"parameter 'algebra' is missing, and cannot be inferred: the input comes from {source}")
    return {}
