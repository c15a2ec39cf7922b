"""Logarithmic image enhancement as JSON graphs, on images of any size.

The names here, in `lipgraph.node` and in `lipgraph.testing` are the public API. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lipgraph.errors import Cancelled, GraphError, LipgraphError, LipgraphWarning, UsageError
from lipgraph.version import __version__

# Loaded on first use, so that the command can set NumPy up, and catch Ctrl-C, before the slow imports begin.
_HOMES = {
    "Algebra": "algebra",
    "PsiAlgebra": "algebra",
    "Format": "io.format",
    "ImageData": "io.format",
    "Graph": "graph",
    "load": "graph",
    "Picture": "runs.regions.picture",
    "enhance": "api",
    "fit": "api",
    "run": "api",
    "add_plugin": "plugins.loading",
    "hookimpl": "hooks",
}

if TYPE_CHECKING:
    from lipgraph import node, testing
    from lipgraph.algebra import Algebra, PsiAlgebra
    from lipgraph.api import enhance, fit, run
    from lipgraph.graph import Graph, load
    from lipgraph.hooks import hookimpl
    from lipgraph.io.format import Format, ImageData
    from lipgraph.plugins.loading import add_plugin
    from lipgraph.runs.regions.picture import Picture
else:

    def __getattr__(name: str) -> object:
        if name in ("node", "testing"):
            return import_module(f"lipgraph.{name}")
        if name in _HOMES:
            return getattr(import_module(f"lipgraph.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'lipgraph' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Algebra",
    "Cancelled",
    "Format",
    "Graph",
    "GraphError",
    "ImageData",
    "LipgraphError",
    "LipgraphWarning",
    "Picture",
    "PsiAlgebra",
    "UsageError",
    "__version__",
    "add_plugin",
    "enhance",
    "fit",
    "hookimpl",
    "load",
    "node",
    "run",
    "testing",
]
