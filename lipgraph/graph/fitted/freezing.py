"""Putting constants in the place of a circuit's statistics, and the shapes that these have in a file."""

from collections.abc import Mapping

import numpy as np

from lipgraph.graph.circuit import Circuit, Node, Statistic
from lipgraph.kernels import Array
from lipgraph.node.frozen import FROZEN, Constant

_AXES = {1: ("channels",), 2: ("channels", "codes"), 3: ("tiles down", "tiles across", "bins")}


def substituted(circuit: Circuit, values: Mapping[Node, Constant]) -> tuple[Circuit, dict[Node, Node]]:
    """The circuit with these nodes frozen, and what became of each node.

    What was measured stays as a dead end, so that the same inputs meet. Whatever rests on an absent input is left out.
    """
    new: dict[Node, Node] = {}
    nodes = []
    for node in circuit.nodes:
        if all(each in new for each in node.inputs):
            inputs = tuple(new[each] for each in node.inputs)
            new[node] = node if inputs == node.inputs else node.replaced(inputs=inputs)
            nodes.append(new[node])
        if node in values:
            new[node] = Node(node.name, node.type, FROZEN, (), {"value": values[node]})
            nodes.append(new[node])
    left = {key: each for key, each in circuit.statistics.items() if each.node in new and each.node not in values}
    frozen = circuit._replace(
        nodes=tuple(nodes),
        named={name: new[node] for name, node in circuit.named.items() if node in new},
        outputs={name: new[node] for name, node in circuit.outputs.items() if node in new},
        statistics={key: each._replace(node=new[each.node]) for key, each in left.items()},
    )
    return frozen, new


def windows_of(statistic: Statistic) -> tuple[int, ...]:
    partition = statistic.node.type.windows
    return (partition.n + 1, partition.m + 1) if partition else ()


def to_stored(statistic: Statistic, value: Constant, *, each: bool) -> Array:
    """The array that a file holds: bands if `each`, windows down and across if it has any, and then its own axes."""
    lanes = [np.broadcast_to(lane, (*windows_of(statistic), *lane.shape[-3:])) for lane in value.lanes]
    array = np.squeeze(lanes, {1: (-2, -1), 2: (-2,), 3: ()}[statistic.axes])
    return array if each else array[0]


def from_stored(statistic: Statistic, array: Array, *, each: bool) -> Constant:
    """Raises ValueError if the array has another shape than the statistic."""
    windows, lanes = windows_of(statistic), array if each else array[None]
    if lanes.ndim != 1 + len(windows) + statistic.axes or lanes.shape[1 : 1 + len(windows)] != windows:
        axes = ["bands"] * each + [f"{count} windows" for count in windows] + [*_AXES[statistic.axes]]
        raise ValueError(f"found {' x '.join(map(str, array.shape)) or 'a number'}, expected {' x '.join(axes)}")
    lanes = np.expand_dims(lanes, {1: (-2, -1), 2: (-2,), 3: ()}[statistic.axes])
    return Constant.of(lanes, 1 if statistic.axes == 3 else lanes.shape[-3])
