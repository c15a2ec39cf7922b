"""Reference entries for ops, graphs, algebras, formats and plugins, as JSON values. All come from the declarations."""

import inspect
import json
from typing import Any

from lipgraph.algebra import Algebra
from lipgraph.errors import GraphError
from lipgraph.graph import Circuit, resolve
from lipgraph.io.format import Format
from lipgraph.node.op import REQUIRED, Op, Param, first_paragraph
from lipgraph.node.params import algebra_defaults
from lipgraph.plugins import Plugin, catalog

Entry = dict[str, Any]
FAMILIES = ("algebras", "nodes", "graphs", "formats")
"""What a plugin may offer."""


def _param(default: Any, help: str, declared: Param | None, **bounds: float | None) -> Entry:
    entry = {"type": str(declared.type) if declared else "anything", "help": help, "required": default is REQUIRED}
    if default is not REQUIRED:
        entry["default"] = json.loads(json.dumps(default, default=str))
    schema = declared.type.schema() if declared else {}
    return entry | {"schema": schema} | {key: bound for key, bound in bounds.items() if bound is not None}


def node_entry(op: Op) -> Entry:
    params = {name: _param(param.default, param.help, param) for name, param in op.params.items()}
    if op.infers_algebra:
        params["algebra"]["required"] = False
    return {
        "name": op.name,
        "summary": op.summary,
        "description": op.doc,
        "footprint": str(op.footprint),
        "inputs": [
            {"name": i.name, "type": str(i.port), "optional": i.optional, "repeats": i.repeats} for i in op.inputs
        ],
        "output": str(op.output) if len(op.output.kinds) == 1 else "the same",
        "params": params,
    }


def graph_entry(name: str, circuit: Circuit) -> Entry:
    outline, params = circuit.outline, {}
    for key, own in outline.params.items():
        fed = circuit.params.get(key)
        params[key] = _param(own.default, own.help or (fed.help if fed else ""), fed, min=own.min, max=own.max)
    return {
        "name": name,
        "summary": outline.description,
        "inputs": list(outline.inputs),
        "outputs": list(outline.outputs),
        "params": params,
    }


def _listed_graph(name: str) -> Entry:
    try:
        return graph_entry(name, resolve(catalog().graphs[name], complete=False, warn=False))
    except GraphError as error:
        return {"name": name, "summary": f"broken: {error.problems[0]}", "inputs": [], "outputs": [], "params": {}}


def algebra_entry(model: type[Algebra]) -> Entry:
    doc = inspect.cleandoc(model.__doc__ or "")
    ends = {end: value if isinstance(value := getattr(model, end), int | float) else None for end in ("black", "white")}
    params = {
        name: {
            "type": "text" if isinstance(default, str) else "a number",
            "help": "",
            "required": default is None,
            "default": default,
        }
        for name, default in algebra_defaults(model).items()
    }
    return {
        "name": model.name,
        "summary": first_paragraph(doc),
        "description": doc,
        **ends,
        "params": params,
    }


def format_entry(format: Format) -> Entry:
    doc = inspect.cleandoc(format.__doc__ or "")
    extra, _ = getattr(format, "extra", None) or (None, None)
    return {
        "name": format.name,
        "summary": first_paragraph(doc),
        "reads": format._can("read"),
        "writes": list(format.suffixes) if format._can("write") else [],
        "extra": extra,
    }


def _plugin_entry(plugin: Plugin) -> Entry:
    contents = {family: list(getattr(plugin, family)) for family in FAMILIES}
    state = "broken" if plugin.fault else "ok"
    return {"name": plugin.name, "version": plugin.version, "state": state, "fault": plugin.fault, **contents}


def entries(family: str) -> list[Entry]:
    """All of "nodes", "graphs", "algebras", "formats" or "plugins"."""
    known = catalog()
    if family == "nodes":
        return [node_entry(op) for _, op in sorted(known.nodes.items())]
    if family == "graphs":
        return [_listed_graph(name) for name in sorted(known.graphs)]
    if family == "algebras":
        return [algebra_entry(model) for model in known.algebras.values()]
    if family == "formats":
        return [format_entry(format) for _, format in sorted(known.formats.items())]
    return [_plugin_entry(plugin) for plugin in known.plugins]
