"""Checks for the authors of plugins. Each raises AssertionError with a counter-example, and suits any test runner."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

from lipgraph.algebra import Algebra
from lipgraph.errors import UsageError
from lipgraph.io.format import Format
from lipgraph.node.op import Function, op_of
from lipgraph.plugins.loading import find_plugin
from lipgraph.testing.results import CheckResult, algebra_result, format_result, node_result, plugin_results

__all__ = ["check_algebra", "check_format", "check_node", "check_plugin"]


def _require(*results: CheckResult) -> None:
    if faults := [str(result) for result in results if result.fault]:
        raise AssertionError("\n".join(faults))


def check_algebra(algebra: Algebra | type[Algebra], /) -> None:
    """Check the laws of an algebra. A class stands for its instance with the default parameters."""
    if not (isinstance(algebra, Algebra) or (isinstance(algebra, type) and issubclass(algebra, Algebra))):
        raise UsageError(f"found {algebra!r}, expected a subclass of lipgraph.Algebra, or an instance of one")
    _require(algebra_result(algebra if isinstance(algebra, Algebra) else algebra()))


def check_node(function: Function, /, **params: Any) -> None:
    """Check that an op keeps to its footprint, so that a chunked image comes out as a whole one does.

    The parameters that are not given are tried at their defaults and at a few other values. `algebra` chooses the
    algebra of the elements that come in.
    """
    if (op := op_of(function)) is None:
        raise UsageError(f"found {function!r}, expected a function with a decorator of lipgraph.node")
    _require(node_result(op, params))


def check_format(format: Format | type[Format], /, *samples: str | PathLike[str]) -> None:
    """Check that a format recognises and reads the sample files, and reads back what it writes."""
    if not (isinstance(format, Format) or (isinstance(format, type) and issubclass(format, Format))):
        raise UsageError(f"found {format!r}, expected a subclass of lipgraph.Format, or an instance of one")
    _require(format_result(format if isinstance(format, Format) else format(), list(map(Path, samples))))


def check_plugin(
    plugin: str | PathLike[str] | ModuleType, /, params: Mapping[str, Mapping[str, Any]] | None = None
) -> None:
    """Load a plugin, and check all that it offers. It is a `.py` file, a module, or the name of an installed one.

    `params` holds parameters by the name of their algebra, node or graph, as in ``{"blur": {"size": 9}}``.
    """
    _require(*plugin_results(find_plugin(plugin), params or {}))
