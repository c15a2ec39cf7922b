"""Matching what the user gave to a graph's names for its inputs and outputs."""

from collections.abc import Mapping

from lipgraph.errors import UsageError
from lipgraph.graph import Circuit
from lipgraph.graph.document import ANY_NUMBER
from lipgraph.wording import suggestion


def by_name(given: Mapping[str, object], known: tuple[str, ...], what: str, circuit: Circuit) -> None:
    for name in given:
        if name not in known:
            raise UsageError(f"{circuit.outline.origin} has no {what} {name!r}; {suggestion(name, known)}")


def check_input_names(circuit: Circuit, given: Mapping[str, object]) -> None:
    by_name(given, circuit.outline.inputs, "input", circuit)
    for name in circuit.outline.inputs:
        if name not in given:
            flag = "NAME=PATH, once for each, under any names" if name.endswith(ANY_NUMBER) else f"{name}=PATH"
            raise UsageError(f"{circuit.outline.origin}: the input {name!r} is missing; give it as --input {flag}")
