"""Which inputs must be of one size: those whose pixels meet. Where only its statistics are used, any size will do."""

from lipgraph.graph import Circuit, Node


def references_of(circuit: Circuit) -> tuple[tuple[str, ...], ...]:
    """The inputs whose pixels meet neither an output's nor the first input's, grouped where they meet each other's."""
    first = circuit.outline.inputs[0]
    groups = {name: frozenset([name]) for name in circuit.outline.inputs}
    member: dict[Node, str] = {}

    def join(*names: str) -> None:
        joined = frozenset().union(*(groups[name] for name in names))
        groups.update(dict.fromkeys(joined, joined))

    for node in circuit.nodes:
        met = [member[each] for each in node.inputs if not each.type.constant]
        join(*met)
        # A field that is made of constants covers the first input.
        member[node] = node.name if node.op is None else met[0] if met else first
    join(first, *(member[node] for node in circuit.outputs.values() if not node.type.constant))
    # An input that no node reads can only be there to mark pixels as invalid.
    read = {each.name for node in circuit.nodes for each in node.inputs if each.op is None}
    join(first, *(name for name in groups if name not in read))
    apart = dict.fromkeys(group for group in groups.values() if first not in group)
    return tuple(tuple(name for name in groups if name in group) for group in apart)
