"""A graph with its parameters filled in and its subgraphs and composites expanded: what the planner takes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from lipgraph.algebra import Algebra
from lipgraph.graph.document import Outline
from lipgraph.graph.fitted.section import Conditions
from lipgraph.kernels.bases import Partition
from lipgraph.node.op import Op, Param, Physical
from lipgraph.node.ports import Kind
from lipgraph.nodes.channels import stack
from lipgraph.record import Unique


class ValueType(NamedTuple):
    kind: Kind
    algebra: Algebra | None = None
    """Of an element. It is None only while a graph with a missing or wrong parameter is being checked."""
    constant: bool = False
    windows: Partition | None = None
    origins: frozenset[Algebra | None] = frozenset()
    """The algebras that a real came from."""
    channels_of: str | None = None
    """The input whose channels it still has, and so their names."""

    def __str__(self) -> str:
        name = f"element[{self.algebra}]" if self.algebra else self.kind
        return "windowed " * bool(self.windows) + "constant " * self.constant + name


class Node(Unique):
    name: str
    """A path, such as "even/gain" for the node `gain` inside the subgraph `even`."""
    type: ValueType
    op: Op | None = None
    """None for an input."""
    inputs: tuple["Node", ...] = ()
    params: Mapping[str, Any] = {}

    @property
    def algebra(self) -> Algebra | None:
        """The algebra of the elements that come in."""
        return next((node.type.algebra for node in self.inputs if node.type.algebra), None)


Wires = dict[str, Node | None]
"""What each name stands for. None is a node with a mistake."""


class Statistic(NamedTuple):
    """A constant that is measured, and that a fitted graph stores."""

    place: str
    """The name of the node that it is, or is part of."""
    label: str
    """The op; for one of several constants of a composite, also its name there."""
    node: Node
    axes: int = 1


class Circuit(NamedTuple):
    outline: Outline
    nodes: tuple[Node, ...]
    """Each after its inputs."""
    named: Mapping[str, Node]
    """The inputs and nodes that the graph's own file names."""
    outputs: Mapping[str, Node]
    params: Mapping[str, Param]
    """The graph's parameters, each with the type of the op parameter that it feeds. Unused ones are left out."""
    notes: tuple[str, ...] = ()
    """What is no mistake, but probably not meant."""
    given: Mapping[str, Any] = {}
    """The parameters that the caller set to something other than their default."""
    statistics: Mapping[str, Statistic] = {}
    """Those that are not frozen, by their keys in a fitted file."""
    fitting_params: frozenset[str] = frozenset()
    """The parameters that they depend on."""
    subgraphs: Mapping[str, Outline] = {}
    """By their keys in a fitted file."""
    conditions: Conditions | None = None
    """Set once it is fitted."""

    def upstream(self, ends: Iterable[Node]) -> list[Node]:
        """The nodes that these depend on, themselves included, each after its inputs."""
        needed = set(ends)
        for node in reversed(self.nodes):
            if node in needed:
                needed.update(node.inputs)
        return [node for node in self.nodes if node in needed]

    def uses_range(self, name: str) -> bool:
        """Whether an input's black and white matter, as they do not if only `physical` reads it."""
        ends = list(self.outputs.values())
        readers = (node for node in self.upstream(ends) if node.op and not isinstance(node.op.footprint, Physical))
        read = (*ends, *(each for node in readers for each in node.inputs))
        return any(node.op is None and node.name == name for node in read)

    def restacks(self, end: Node) -> bool:
        """Whether a node's channels were put together anew, so that what the input says of each no longer holds."""
        stacks = (node for node in self.upstream([end]) if node.op and node.op.function is stack)
        return end.type.channels_of is None and any(not node.type.constant for node in stacks)
