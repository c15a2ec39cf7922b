"""Walking a graph and its subgraphs, each node after its inputs."""

from collections.abc import Mapping, Sequence
from functools import partial
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from lipgraph.graph import advice
from lipgraph.graph.builder import Builder, Site
from lipgraph.graph.circuit import Node, ValueType, Wires
from lipgraph.graph.document import NodeSpec, Outline
from lipgraph.graph.fields import Report
from lipgraph.graph.fitted.section import INSIDE
from lipgraph.graph.problems import Problems
from lipgraph.graph.subgraphs import Subgraphs
from lipgraph.graph.values import UNKNOWN, Value, bind_params, substitute
from lipgraph.node.op import Param
from lipgraph.node.params import Mismatch, Number, Range
from lipgraph.wording import suggestion

REPEAT = Param(Number(Range(0, 1000), whole=True), 1, "How many times the subgraph is applied to its own result.")


def _order(outline: Outline, report: Report) -> list[str]:
    """The nodes, each after its inputs. Those on a cycle are reported and left out."""
    before: dict[str, list[str]] = {name: [] for name in outline.nodes}
    for source, name in outline.edges():
        before[name].append(source)
    try:
        order = list(TopologicalSorter(before).static_order())
    except CycleError:
        import networkx as nx

        dag, place = outline.dag(), {name: index for index, name in enumerate((*outline.inputs, *outline.nodes))}
        for group in list(nx.strongly_connected_components(dag)):
            first = min(group, key=place.__getitem__)
            if len(group) > 1 or dag.has_edge(first, first):
                cycle = [name for name, _ in nx.find_cycle(dag.subgraph(group), first)]
                report(f"it is part of a cycle: {' -> '.join([*cycle, cycle[0]])}", node=cycle[0])
                dag.remove_nodes_from(group)
        order = list(nx.topological_sort(dag))
    return [name for name in order if name in outline.nodes]


def _reporter(problems: Problems, prefix: str) -> Report:
    def report(message: str, node: str = "", **place: Any) -> None:
        problems.add(message, node=(prefix + node) if node else prefix[:-1] or None, **place)

    return report


def _repeats(value: Any, report: Report) -> int:
    try:
        return 1 if value is None or value is UNKNOWN else int(REPEAT.type.parse(value, {}))
    except Mismatch as mismatch:
        report(f"'repeat': {mismatch}")
        return 1


class Walk:
    """One use of a graph."""

    def __init__(
        self,
        outline: Outline,
        values: Mapping[str, Value],
        builder: Builder,
        subgraphs: Subgraphs,
        prefix: str = "",
        callers: tuple[Path, ...] = (),
        uses: tuple[str, ...] = (),
    ) -> None:
        """`callers` are the files of the subgraphs that lead here, and `uses` what their nodes call them."""
        self._outline, self._values, self._builder, self._subgraphs = outline, values, builder, subgraphs
        self._prefix, self._callers, self._uses = prefix, callers, uses
        self.wires: Wires = dict.fromkeys(outline.nodes)
        self.unused = dict.fromkeys(values)
        """The parameters that no node has named."""

    def outputs(self, inputs: Wires) -> Wires:
        """Build the graph on these inputs."""
        outline, report = self._outline, _reporter(self._builder.problems, self._prefix)
        fitted, start = outline.fitted, len(self._builder.statistics.found)
        absent = {name: Node(name, ValueType("image")) for name in (fitted.references if fitted else ())}
        self.wires |= inputs | absent
        for name in _order(outline, report):
            if spec := outline.nodes[name]:
                site = Site(self._prefix + name, partial(report, node=name), len(self._uses), outline.shipped)
                self.wires[name], further = self._node(spec, site)
                for key, node in further.items():
                    self.wires.setdefault(f"{name}.{key}", node)
        if fitted:
            self._builder.statistics.freeze(start, self._prefix, fitted, report)
        return {key: self._wire(reference, f"output {key!r}: ", report) for key, reference in outline.outputs.items()}

    def _node(self, spec: NodeSpec, site: Site) -> tuple[Node | None, Wires]:
        """What a node stands for, and all its outputs if it is a subgraph."""
        if spec.formula:
            from lipgraph.graph.formulas.expansion import Expansion

            return Expansion(spec.formula, self._builder, self, site).expand()
        sources = [self._wire(reference, "input ", site.report) for reference in spec.inputs]
        given = {
            key: substitute(value, partial(self.parameter, report=site.report, key=key))
            for key, value in spec.params.items()
        }
        if spec.op == "graph":
            outputs = self.subgraph(sources, spec.input_names, given, site)
            return next(iter(outputs.values()), None), outputs
        op = self._builder.find(spec.op, site)
        return self._builder.node(op, sources, given, site) if op else None, {}

    def _wire(self, reference: str, what: str, report: Report, cure: str = "") -> Node | None:
        target = self._outline.target(reference)
        if reference not in self.wires and (target not in self.wires or self.wires[target] is not None):
            cure = cure or suggestion(reference, self.wires)
            report(f"{what}{reference!r} is neither a node nor an input; {cure}")
        return self.wires.get(reference)

    def wire(self, reference: str, formula: str, site: Site, *, is_setting: bool) -> Node | None:
        if reference in self.wires:
            return self.wires[reference]
        cure = advice.for_unknown_name(reference, self._values, is_setting=is_setting)
        return self._wire(reference, "", site.report, advice.for_odd_names(formula, self.wires) or cure)

    def parameter(self, name: str, report: Report, key: str = "") -> Value:
        if name not in self._values:
            where = f"parameter {key!r}: " * bool(key)
            report(f"{where}${name} is not among the graph's params; {suggestion(name, self._values)}")
        self.unused.pop(name, None)
        return self._values.get(name, Value(UNKNOWN))

    def _find(self, use: Any, site: Site) -> tuple[Outline | None, tuple[Path, ...]]:
        """A subgraph, and the files that lead to its nodes."""
        inside = _reporter(self._builder.problems, f"{site.name}/")
        if isinstance(use, str) and use in self._outline.copies.graphs:
            return self._subgraphs.copy(use, self._outline.copies, inside), self._callers
        graphs = self._builder.catalog.named("graphs", shipped=site.shipped)
        path = self._subgraphs.locate(use, graphs, self._outline.folder, site.report)
        if path in self._callers:
            site.report(f"{path.name} uses itself, and recursion is not allowed")
        elif path and (outline := self._subgraphs.outline(path, inside)):
            self._subgraphs.used[INSIDE.join((*self._uses, use))] = outline
            return outline, (*self._callers, path)
        return None, ()

    def _check_fitted(self, outline: Outline, site: Site) -> None:
        """A subgraph has no say in how images are read."""
        conditions = outline.fitted.conditions if outline.fitted else None
        if conditions and conditions.each:
            site.report(f"{outline.origin} was fitted to each band by itself, so it cannot be a subgraph")
        elif conditions and (ranges := [each.range for each in conditions.inputs.values() if each.range]):
            low, high = ranges[0]
            lost = f"the range that {outline.origin} was fitted with, {low:.10g} to {high:.10g}"
            self._builder.usage.note(f"node {site.name!r}: {lost}, has no effect in a subgraph; --range sets it")

    def subgraph(
        self, sources: Sequence[Node | None], names: Sequence[str], given: Mapping[str, Value], site: Site
    ) -> Wires:
        """The outputs of another graph. The last of the `sources` are given by these `names`."""
        given, prefix, report = dict(given), f"{site.name}/", site.report
        use = given.pop("use", Value(None))
        outline, callers = self._find(use.value, site)
        if outline is None:
            return {}
        self._check_fitted(outline, site)
        if misplaced := [name for name in names if name in outline.params and name not in outline.inputs]:
            report(f"parameter {misplaced[0]!r}: found a node, but a parameter must be known before a pixel is read")
            return {}
        in_order = len(sources) - len(names)
        numbered = [f"input {number + 1}" for number in range(len(outline.inputs) - 1, in_order)]
        outline = outline.with_inputs([*numbered, *names], report)
        inputs = dict(zip((*outline.inputs[:in_order], *names), sources, strict=False))
        if len(sources) != len(outline.inputs) or inputs.keys() != set(outline.inputs):
            found = ", ".join([f"{in_order} input{'s' * (in_order != 1)}"] * (in_order > 0 or not names) + [*names])
            takes = f"{len(outline.inputs)}: {', '.join(outline.inputs)}"
            report(f"found {found}, but {Path(outline.origin).stem} takes {takes}")
            return {}
        repeat = Value(None) if "repeat" in outline.params else given.pop("repeat", Value(None))
        self._builder.usage.feed(repeat, REPEAT)
        self._builder.statistics.feed([use, repeat], [None])
        values = bind_params(outline, given, report, node=site.name)
        first = outline.inputs[0]
        outputs: Wires = dict.fromkeys(outline.outputs, inputs[first])
        for _ in range(_repeats(repeat.value, report)):
            self._builder.visit(site.depth + 1)
            walk = Walk(outline, values, self._builder, self._subgraphs, prefix, callers, (*self._uses, use.value))
            outputs = walk.outputs(inputs)
            inputs[first] = next(iter(outputs.values()), None)
        return outputs
