"""Asking a plugin's hooks what it offers, and refusing what is wrongly declared."""

from collections.abc import Callable, Iterable
from inspect import isabstract, isfunction
from os import PathLike
from pathlib import Path
from typing import Any

import pluggy

from lipgraph import hooks
from lipgraph.algebra import Algebra
from lipgraph.errors import UsageError
from lipgraph.io.format import Format, declaration_fault
from lipgraph.node.op import Op, op_of
from lipgraph.plugins import Plugin
from lipgraph.wording import suggestion

HOOKS = ("lipgraph_algebras", "lipgraph_nodes", "lipgraph_graphs", "lipgraph_formats")


def collect(module: object, plugin: Plugin) -> None:
    """Fill in what a module offers."""
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(module)
    marked = [caller.name for caller in manager.get_hookcallers(module) or ()]
    meant = [name for name in dir(module) if name.startswith("lipgraph_") and isfunction(getattr(module, name))]
    for name in (*marked, *meant):
        if name not in HOOKS:
            raise UsageError(f"there is no hook {name!r}; {suggestion(name, HOOKS)}")
        if name not in marked:
            raise UsageError(f"{name} lacks the decorator @lipgraph.hookimpl")
    if not marked:
        raise UsageError(f"it implements none of the hooks {', '.join(HOOKS)}")

    def offered(hook: str, identify: Callable[[Any], tuple[str, Any]]) -> dict[str, Any]:
        found = {}
        for items in getattr(manager.hook, hook)():
            if isinstance(items, str) or not isinstance(items, Iterable):
                raise UsageError(f"{hook} must return a list")
            for name, item in map(identify, items):
                if name in found:
                    raise UsageError(f"{hook} gives the name {name!r} twice")
                found[name] = item
        return found

    plugin.algebras = offered("lipgraph_algebras", _algebra)
    plugin.nodes = offered("lipgraph_nodes", _node)
    plugin.graphs = offered("lipgraph_graphs", _graph)
    plugin.formats = offered("lipgraph_formats", _format)


def _algebra(model: Any) -> tuple[str, type[Algebra]]:
    if not (isinstance(model, type) and issubclass(model, Algebra)):
        raise UsageError(f"lipgraph_algebras gives {model!r}, expected a subclass of lipgraph.Algebra")
    missing = [name for name in ("name", "black", "white") if not hasattr(model, name)]
    if missing or isabstract(model):
        raise UsageError(f"{model.__name__} lacks {', '.join(missing + sorted(model.__abstractmethods__))}")
    if not (isinstance(model.name, str) and model.name.replace("-", "_").isidentifier()):
        raise UsageError(f"{model.__name__} has the name {model.name!r}, expected letters, digits and underscores")
    if vars(model).get("__hash__", True) is None:
        raise UsageError(f"{model.__name__} must be declared with @dataclass(frozen=True)")
    return model.name, model


def _node(function: Any) -> tuple[str, Op]:
    if (op := op_of(function)) is None:
        raise UsageError(f"lipgraph_nodes gives {function!r}, expected a function with a decorator of lipgraph.node")
    if op.name == "graph":
        raise UsageError("the node name 'graph' is already taken by lipgraph")
    return op.name, op


def _graph(path: Any) -> tuple[str, Path]:
    if not isinstance(path, str | PathLike) or not Path(path).is_file():
        raise UsageError(f"lipgraph_graphs gives {path!r}, expected the path of a graph file")
    return Path(path).stem, Path(path).resolve()


def _format(given: Any) -> tuple[str, Format]:
    format = given() if isinstance(given, type) and issubclass(given, Format) else given
    if not isinstance(format, Format):
        raise UsageError(f"lipgraph_formats gives {given!r}, expected a subclass of lipgraph.Format")
    if fault := declaration_fault(format):
        raise UsageError(f"{type(format).__name__} {fault}")
    return format.name, format
