"""Formulas that are valid, but mean something else than they would in other tools. Each earns a note."""

from collections.abc import Collection, Sequence

from lipgraph.graph.circuit import Node
from lipgraph.graph.values import Value
from lipgraph.node.op import Op
from lipgraph.node.params import is_number
from lipgraph.nodes import channels, colour, curves, filters, morphology, ranks, statistics, vectors

_WITHIN_INPUT_RANGE = {
    *(filters.lpf, morphology.erode, morphology.dilate, statistics.mean, ranks.percentile),
    *(vectors.luminosity, channels.band, channels.min_channel, colour.max_channel),
}
_WHITES = (255, 65535)
# A smaller addend may be meant as it is, as in 1 / (2 + image).
_LEAST_ADDED_CODE = 10


def about_call(op: Op, keywords: Collection[str]) -> str | None:
    if op.function is curves.log and "c" not in keywords:
        return "log is the tone curve, and the logarithm is ln; to mean the curve, write log(x, c=1)"
    return None


def _is_within_0_and_1(node: Node) -> bool:
    while node.op is not None and node.op.function in _WITHIN_INPUT_RANGE:
        node = node.inputs[0]
    return node.op is None


def about_operator(symbol: str, operands: Sequence[Node | Value | None]) -> str | None:
    """A number that looks like a code, such as 128, beside an image that runs from 0 to 1."""
    numbers = [each.value for each in operands if isinstance(each, Value) and is_number(each.value)]
    if not (numbers and any(isinstance(each, Node) and _is_within_0_and_1(each) for each in operands)):
        return None
    code, facts = numbers[0], "an image runs from 0 to 1"
    if symbol == "/" and code in _WHITES and isinstance(operands[1], Value):
        return f"{facts} already, so it needs no division by {code:g}"
    least = {"+": _LEAST_ADDED_CODE, "-": _LEAST_ADDED_CODE, "<": 2, "<=": 2, ">": 2, ">=": 2, "==": 2, "!=": 2}
    if symbol in least and least[symbol] <= code <= _WHITES[-1]:
        return f"{facts}, so the code {code:g} is written {code:g}/{next(w for w in _WHITES if code <= w)}"
    return None
