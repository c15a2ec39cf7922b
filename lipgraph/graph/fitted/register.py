"""Noting a graph's statistics while it is built: what a fitted file calls them, and which parameters reach them."""

from collections import Counter
from collections.abc import Iterable, Sequence

from lipgraph.graph.circuit import Circuit, Node, Statistic
from lipgraph.graph.fields import Report
from lipgraph.graph.fitted.freezing import from_stored, windows_of
from lipgraph.graph.fitted.section import Fitted
from lipgraph.graph.values import Value
from lipgraph.kernels import Array
from lipgraph.node.frozen import Constant, Named


class Register:
    def __init__(self) -> None:
        self.found: list[Statistic] = []
        """Those that are not frozen, in the order in which they were made."""
        self.frozen: dict[Node, Constant] = {}
        self._params: dict[Node | None, set[str]] = {}
        self._constants: dict[tuple[int, int, object], tuple[Array, Constant]] = {}

    def gather(self, start: int, op: str, place: str, result: Node | None, marks: Sequence[tuple[Named, Node]]) -> None:
        """Those from `start` on lie inside a composite, and take its name. So it can change without breaking files."""
        if not (inner := self.found[start:]):
            return
        if marks:
            self.found[start:] = [Statistic(place, f"{op}.{use.name}", node, use.axes) for use, node in marks]
        elif result and result.type.constant:
            self.found[start:] = [Statistic(place, op, result)]
        else:
            self.found[start:] = [each._replace(place=place, label=f"{op}.{each.label}") for each in inner]

    def keyed(self, start: int = 0, prefix: str = "") -> dict[str, Statistic]:
        seen: Counter[str] = Counter()
        keyed = {}
        for each in self.found[start:]:
            seen[key := f"{each.place.removeprefix(prefix)}: {each.label}"] += 1
            keyed[key if seen[key] == 1 else f"{key} #{seen[key]}"] = each
        return keyed

    def freeze(self, start: int, prefix: str, fitted: Fitted, report: Report) -> None:
        """Those from `start` on belong to a fitted graph, whose nodes' names have this prefix."""
        for key, statistic in self.keyed(start, prefix).items():
            if key not in fitted.statistics:
                report(f"'fitted' has no value for the statistic {key!r}; fit the graph that it was made from again")
                continue
            try:
                self.frozen[statistic.node] = self._constant(
                    statistic, fitted.statistics[key], each=fitted.conditions.each
                )
            except ValueError as error:
                report(f"'fitted', statistic {key!r}: {error}")
        del self.found[start:]

    def _constant(self, statistic: Statistic, array: Array, *, each: bool) -> Constant:
        """One copy, however often its graph is used. The array is kept so that no other gets its id."""
        if (key := (id(array), statistic.axes, windows_of(statistic))) not in self._constants:
            self._constants[key] = array, from_stored(statistic, array, each=each)
        return self._constants[key][1]

    def feed(self, values: Iterable[Value], nodes: Iterable[Node | None]) -> None:
        """These values went into the making of these nodes. None stands for the choice of nodes."""
        if names := {name for value in values for name in value.origins}:
            for node in nodes:
                self._params.setdefault(node, set()).update(names)

    def params_behind(self, circuit: Circuit) -> frozenset[str]:
        """The parameters of the outermost graph that may change a statistic."""
        nodes = circuit.upstream(each.node for each in self.found)
        return frozenset(name for node in (None, *nodes) for name in self._params.get(node, ()))
