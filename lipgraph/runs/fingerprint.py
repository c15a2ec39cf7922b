"""The name of a resumable run's work, which a later run arrives at only if nothing has changed."""

import hashlib
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

from lipgraph.graph import Circuit, Node
from lipgraph.plugins import catalog
from lipgraph.runs.stamps import stamp
from lipgraph.version import __version__


def graph_digest(circuit: Circuit) -> str:
    """Changes with the graph, its subgraphs and the parameters."""
    return _digest(circuit.nodes, tuple(circuit.outputs.items()))


@lru_cache(maxsize=1)  # Each output of a batch records it.
def _digest(nodes: tuple[Node, ...], outputs: tuple[tuple[str, Node], ...]) -> str:
    place = {node: index for index, node in enumerate(nodes)}
    meanings = [
        (node.op.name if node.op else node.name, [place[each] for each in node.inputs], sorted(node.params.items()))
        for node in nodes
    ]
    return hashlib.sha256(repr((meanings, {name: place[node] for name, node in outputs})).encode()).hexdigest()


def fingerprint(circuit: Circuit, files: Iterable[Path], *settings: Any) -> str:
    """Changes with the inputs, the graph and its subgraphs, the parameters, the plugins' code and the settings."""
    code = [plugin.file for plugin in catalog().plugins if plugin.file and plugin.file.exists()]
    code += [file for init in code if init.name == "__init__.py" for file in sorted(init.parent.rglob("*.py"))]
    stamps = [stamp(path) for path in (*files, *code)]
    facts = __version__, graph_digest(circuit), circuit.conditions, settings, stamps
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
