"""Circuits and plans are kept between arrays and between files: making one takes as long as several megapixels do."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from lipgraph import builtin
from lipgraph.geometry import Rect
from lipgraph.graph import Circuit, GraphLike, Node, resolve
from lipgraph.graph.resolve import path_of
from lipgraph.node.frozen import FROZEN
from lipgraph.node.op import Call, Op, Spectral
from lipgraph.node.ports import Supplied
from lipgraph.plan import Facts, Plan, Target, make_plan

_MOST_FROZEN_BYTES = 2**22
"""A plan holds the statistics of a fitted graph, which may be hundreds of megabytes."""


def plugin_code(circuit: Circuit) -> list[Any]:
    """The ops' functions and the algebras' classes that are not lipgraph's own."""
    used: list[Any] = [node.op.function for node in circuit.nodes if node.op]
    used += [type(node.type.algebra) for node in circuit.nodes if node.type.algebra]
    return [code for code in used if not str(getattr(code, "__module__", "")).startswith("lipgraph.")]


@cache
def _shipped_paths() -> frozenset[Path]:
    return frozenset(builtin.lipgraph_graphs())


@lru_cache(maxsize=16)
def _shipped(name: str, params: str, inputs: tuple[str, ...]) -> Circuit | None:
    circuit = resolve(name, json.loads(params), inputs=inputs, warn=False)
    return None if circuit.notes or plugin_code(circuit) else circuit


def cached_circuit(graph: GraphLike, params: Mapping[str, Any], inputs: Iterable[str]) -> Circuit | None:
    """Only of a shipped graph with plain parameters, as nothing else is sure to mean what it did; or else None."""
    is_plain = all(type(value) in (int, float, str, bool) for value in params.values())
    if isinstance(graph, str) and is_plain and path_of(graph) in _shipped_paths():
        return _shipped(graph, json.dumps(params), tuple(inputs))
    return None


@cache
def _needs_size(op: Op) -> bool:
    functions = filter(callable, (op.function, *op.footprint._values()))
    asks = any(Call.of(each, {Supplied.EXTENT.value: None}).keywords for each in functions)
    return asks or isinstance(op.footprint, Spectral)


@lru_cache(maxsize=16)
def _meanings(nodes: tuple[Node, ...]) -> tuple[list[Any], bool]:
    """What a plan takes from these nodes, and whether it depends on the size of the image too."""
    place = {node: index for index, node in enumerate(nodes)}
    meanings = [(n.name, n.op, n.type, [place[each] for each in n.inputs], n.params) for n in nodes]
    return meanings, any(node.type.windows or (node.op and _needs_size(node.op)) for node in nodes)


class _Request:
    """Equal to another that would get the same steps."""

    def __init__(self, circuit: Circuit, facts: Facts, targets: Sequence[Target]) -> None:
        self.arguments = circuit, facts, targets
        nodes, needs_size = _meanings(circuit.nodes)
        self._facts = facts if needs_size or facts.references else facts._replace(image=Rect(0, 0, 0, 0))
        self._key = self._facts, [(circuit.nodes.index(target.node), *target[1:]) for target in targets], nodes

    def __hash__(self) -> int:
        return hash(self._facts.image)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Request) and self._key == other._key


@lru_cache(maxsize=16)
def _planned(request: _Request) -> Plan:
    return make_plan(*request.arguments)


def cached_plan(circuit: Circuit, facts: Facts, targets: Sequence[Target]) -> Plan:
    """A plugin's code is traced afresh each time: it may read a variable that has changed."""
    frozen = sum(len(node.params["value"].data) for node in circuit.nodes if node.op is FROZEN)
    if plugin_code(circuit) or frozen > _MOST_FROZEN_BYTES:
        return make_plan(circuit, facts, targets)
    plan = _planned(_Request(circuit, facts, targets))
    if plan.facts == facts:
        return plan
    return plan._replace(facts=facts, passes=tuple(each._replace(facts=facts) for each in plan.passes))


forget_plans = _planned.cache_clear
