"""Following the inputs' bands through ops that pick and join channels, so that a band's own nodata goes with it."""

from collections.abc import Mapping, Sequence

from lipgraph.graph import Node
from lipgraph.plan.facts import Origins
from lipgraph.plan.lower import Lowering
from lipgraph.plan.pointwise import Channels, Join
from lipgraph.plan.terms import Term


def _moved(result: Term, given: Mapping[Term, Origins]) -> Origins | None:
    """None unless it is made of the given channels as they are."""
    if result in given:
        return given[result]
    if not isinstance(result.rule, Channels | Join):
        return None
    parts = [_moved(arg, given) for arg in result.args]
    joined = tuple(channel for part in parts for channel in part or ())
    if None in parts:
        return None
    return joined[result.rule.start : result.rule.stop] if isinstance(result.rule, Channels) else joined


def _paired(args: Sequence[Origins], count: int) -> Origins:
    """A mix of many bands into one, such as the luminosity, can do without any of them."""
    fitting = [arg * (count // len(arg)) for arg in args if len(arg) in (1, count)]
    return tuple(frozenset().union(*(arg[channel] for arg in fitting)) for channel in range(count))


def origins_of(nodes: Sequence[Node], lowering: Lowering) -> Origins | None:
    """Of the last node, which comes after all that it rests on. None if they are the first input's, in order."""
    found: dict[Node, Origins] = {}
    first = next(iter(lowering.facts.inputs))
    any_moved = any(node.op is None and node.name != first for node in nodes)
    for node in nodes:
        count, args = lowering.channels(node), [found[each] for each in node.inputs]
        if node.op is None:
            found[node] = tuple(frozenset({(node.name, band)}) for band in range(count))
        elif node.type.constant:
            found[node] = _paired([], count)
        elif (mix := lowering.mixes.get(node)) and (moved := _moved(mix[0], dict(zip(mix[1:], args, strict=True)))):
            found[node], any_moved = moved, True
        else:
            found[node] = _paired(args, count)
    return found[nodes[-1]] if any_moved else None
