"""The type rules: what may be connected to an op, and what comes out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lipgraph.graph.circuit import Node, ValueType
from lipgraph.node.op import Area, Merge, Op, Physical, Point, Reduction, Spectral, Split
from lipgraph.node.ports import Kind, Port

_CONVERTERS = {
    ("image", "element"): "to_e",
    ("element", "image"): "from_e",
    ("element", "real"): "phi",
    ("real", "element"): "phi_inv",
    ("image", "real"): "as_real",
    ("real", "image"): "as_image",
}
KIND_RANK = {"real": 0, "image": 1, "element": 2}
"""Where kinds meet, the result has the highest."""


def _conversion_hint(found: str, wanted: Sequence[str]) -> str:
    if found == "element" and "real" in wanted:
        return "; put phi in between, and phi_inv after it, to stay in the algebra"
    converters = [_CONVERTERS[found, kind] for kind in wanted if (found, kind) in _CONVERTERS]
    return f"; put {converters[0]} in between" if converters else ""


def _shown(node: Node) -> str:
    return f"{node.name!r} is {node.type}"


def _has_say(port: Port) -> bool:
    """Whether the kind that a port gets goes into the result's."""
    return len(port.kinds) > 1 and port.joins != "apart"


def kind_for_number(op: Op, position: int, kinds: Sequence[Kind | None]) -> Kind:
    """A number is an image where one is wanted, or among images. `kinds` are the inputs', and None for numbers."""
    port = op.port(position)
    peers = [kind for index, kind in enumerate(kinds) if kind and _has_say(op.port(index))] or kinds
    is_image = "real" not in port.kinds or (_has_say(port) and "image" in peers)
    return "image" if is_image else "real"


def count_fault(op: Op, count: int) -> str | None:
    least = sum(not each.optional for each in op.inputs)
    most = None if op.inputs[-1].repeats else len(op.inputs)
    if least <= count <= (most or count):
        return None
    expected = f"{least} or more" if most is None else f"{least}" if least == most else f"{least} to {most}"
    return f"found {count} input{'s' * (count != 1)}, but {op.name} takes {expected}"


def input_faults(op: Op, inputs: Sequence[Node]) -> Iterator[str]:
    """Everything that is wrong with connecting these nodes to an op."""
    alike, may_mix = [], True
    for position, node in enumerate(inputs):
        port = op.port(position)
        if node.type.kind not in port.kinds:
            hint = _conversion_hint(node.type.kind, port.kinds)
            hint += f"; {op.name} then clips it to 0..1" * (port.clipped and node.type.kind == "real")
            yield f"input {_shown(node)}, but {op.name} expects {port} there{hint}"
        elif _has_say(port):
            alike.append(node)
            may_mix &= port.joins == "mixed" and node.type.kind != "element"
    if not may_mix and (odd := [node for node in alike if node.type.kind != alike[0].type.kind]):
        hint = _conversion_hint(odd[0].type.kind, [alike[0].type.kind])
        yield f"{_shown(alike[0])} and {_shown(odd[0])}, but {op.name} expects the same type for both{hint}"
    elements = [node for node in inputs if node.type.algebra]
    if odd := [node for node in elements if node.type.algebra != elements[0].type.algebra]:
        yield f"{_shown(elements[0])} and {_shown(odd[0])}, but elements of different algebras never mix"
    if isinstance(op.footprint, Physical) and inputs[0].op is not None:
        yield f"{inputs[0].name!r} is computed, but {op.name} takes one of the graph's inputs, as its file holds it"
    windowed = [node for node in inputs if node.type.windows]
    if odd := [node for node in windowed if node.type.windows != windowed[0].type.windows]:
        yield f"{windowed[0].name!r} and {odd[0].name!r} come from fuzzy_split nodes with different windows"
    if windowed and isinstance(op.footprint, Area | Spectral | Split):
        yield f"input {_shown(windowed[0])}, but only point ops and statistics may come before its fuzzy_merge"
    if not windowed and isinstance(op.footprint, Merge):
        yield f"input {_shown(inputs[0])}, but {op.name} expects a windowed value, which comes from fuzzy_split"


def origins(inputs: Sequence[Node]) -> frozenset[Any]:
    return frozenset().union(*(node.type.origins for node in inputs))


def result_type(op: Op, inputs: Sequence[Node], params: Mapping[str, Any]) -> ValueType:
    """The type of an op's result. Parameters that are wrong or not yet given are absent from `params`."""
    types = [node.type for node in inputs]
    deciding = [each.kind for position, each in enumerate(types) if _has_say(op.port(position))] or [types[0].kind]
    kind = op.output.kinds[0] if len(op.output.kinds) == 1 else max(deciding, key=KIND_RANK.__getitem__)
    keeps_channels = op.footprint != Point(mixes_channels=True)
    channels_of = next((each.channels_of for each in types if each.channels_of and keeps_channels), None)
    windows = next((each.windows for each in types if each.windows), None)
    constant = all(each.constant for each in types)
    match op.footprint:
        case Reduction():
            constant = True
        case Split():
            defaults = {name: param.default for name, param in op.params.items()}
            windows = op.function(None, **{**defaults, **params})
        case Merge():
            windows, constant = None, False
        case Area() | Spectral():
            constant = False
    if kind == "element":
        algebra = next((each.algebra for each in types if each.algebra), params.get("algebra"))
        return ValueType(kind, algebra, constant, windows, frozenset([algebra]), channels_of)
    return ValueType(kind, None, constant, windows, origins(inputs) if kind == "real" else frozenset(), channels_of)
