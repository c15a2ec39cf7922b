"""Judging each thing that a plugin offers. A crash is a failed check too; a wrong request is a UsageError."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lipgraph.algebra import Algebra
from lipgraph.algebra.laws import broken_law
from lipgraph.errors import GraphError, UsageError
from lipgraph.graph import resolve
from lipgraph.io.format import Format, declaration_fault
from lipgraph.node.op import REQUIRED, Composite, Op
from lipgraph.node.params import AlgebraName, Mismatch
from lipgraph.plugins import Plugin
from lipgraph.testing.engine import engine_faults, fitting_channels
from lipgraph.testing.footprints import footprint_faults
from lipgraph.testing.formats import format_faults
from lipgraph.testing.wrapping import variations, wrappings_of
from lipgraph.wording import describe_crash, quoted, suggestion

Params = Mapping[str, Any]


class CheckResult(NamedTuple):
    subject: str
    fault: str | None

    def __str__(self) -> str:
        return f"{self.subject}: {self.fault or 'ok'}"


def _attempt(find_fault: Callable[[], str | None]) -> str | None:
    try:
        with np.errstate(all="ignore"):
            return find_fault()
    except GraphError as error:
        return "; ".join(error.problems)
    except Exception as error:
        hint = "; an op must not write to its input" if "read-only" in str(error) or "readonly" in str(error) else ""
        return describe_crash(error) + hint


def _lacking(name: str, required: list[str], params: Params) -> str | None:
    if missing := [key for key in required if key not in params]:
        return f"give its parameter {missing[0]!r} (on the command line, --set {name}.{missing[0]}=VALUE)"
    return None


def algebra_result(algebra: Algebra) -> CheckResult:
    return CheckResult(f"algebra {algebra}", _attempt(lambda: broken_law(algebra)))


def _node_fault(op: Op, params: Params, *, varied: bool) -> str | None:
    try:
        wrappings = wrappings_of(op, params)
    except GraphError:
        if varied:
            return None  # The op has every right to refuse a value that nobody asked for.
        raise
    for wrapped in wrappings:
        is_composite = isinstance(op.footprint, Composite)
        channels = fitting_channels(wrapped.circuit)
        if not is_composite and (fault := next(footprint_faults(op, wrapped.node, channels), None)):
            return fault
        if (is_composite or not varied) and (fault := next(engine_faults(wrapped.circuit), None)):
            return fault
    return None


def node_result(op: Op, params: Params) -> CheckResult:
    required = [key for key, param in op.params.items() if param.default is REQUIRED and key != "algebra"]
    if fault := _lacking(op.name, required, params):
        return CheckResult(f"node {op.name}", fault)
    for change in ({}, *variations(op, params)):
        tried = {**params, **change}
        if fault := _attempt(partial(_node_fault, op, tried, varied=bool(change))):
            shown = ", ".join(f"{key}={quoted(value)}" for key, value in tried.items())
            return CheckResult(f"node {op.name}" + (f" with {shown}" if shown else ""), fault)
    return CheckResult(f"node {op.name}", None)


def _graph_result(name: str, params: Params) -> CheckResult:
    try:
        declared = resolve(name, complete=False).outline.params
    except GraphError as error:
        return CheckResult(f"graph {name}", "; ".join(error.problems))
    lacking = _lacking(name, [key for key, param in declared.items() if param.default is REQUIRED], params)
    return CheckResult(f"graph {name}", lacking or _attempt(lambda: next(engine_faults(resolve(name, params)), None)))


def format_result(format: Format, samples: Sequence[Path] = ()) -> CheckResult:
    fault = declaration_fault(format)
    found = f"it {fault}" if fault else _attempt(lambda: next(format_faults(format, samples), None))
    return CheckResult(f"format {getattr(format, 'name', type(format).__name__)}", found)


def _instance(model: type[Algebra], params: Params) -> Algebra:
    spelt = ",".join(f"{key}={value}" for key, value in params.items())
    try:
        return AlgebraName().parse(f"{model.name}:{spelt}", {model.name: model})
    except Mismatch as error:
        hint = f"parameters are given as in --set {model.name}.NAME=VALUE"
        raise UsageError(f"algebra {model.name}: {error.hint} ({hint})") from error


def plugin_results(plugin: Plugin, params: Mapping[str, Params]) -> Iterator[CheckResult]:
    offered = [*plugin.algebras, *plugin.nodes, *plugin.graphs, *plugin.formats]
    if plugin.fault or not offered:
        yield CheckResult(
            f"plugin {plugin.name}", plugin.fault or "its hooks return nothing, expected a list from each"
        )
        return
    for name in params:
        if name not in offered:
            raise UsageError(f"{plugin.name} offers nothing called {name!r}; {suggestion(name, offered)}")
    for name, model in plugin.algebras.items():
        yield algebra_result(_instance(model, params.get(name, {})))
    for name, op in plugin.nodes.items():
        yield node_result(op, params.get(name, {}))
    for name in plugin.graphs:
        yield _graph_result(name, params.get(name, {}))
    yield from map(format_result, plugin.formats.values())
