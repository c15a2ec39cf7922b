"""The public surface as a set of lines: every name, argument, flag, hook, op, parameter, default and JSON key.

Pin additions to the API with: python tests/compatibility/surface.py >> tests/compatibility/surface.txt
"""

import inspect
import io
import json
import re
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import lipgraph
from lipgraph.cli.app import COMMANDS, main, parser_for
from lipgraph.describe.entries import entries
from lipgraph.describe.schema import graph_schema
from lipgraph.plugins import catalog
from lipgraph.plugins.offers import HOOKS

PINNED = Path(__file__).with_name("surface.txt")


def _callable(name, function):
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        place = "" if argument.kind in (argument.KEYWORD_ONLY, argument.VAR_KEYWORD) else f" at {position}"
        default = "" if argument.default is argument.empty else f" = {argument.default!r}"
        yield f"{name}: {argument.kind.description} {argument.name}{place}{default}"


def _is_public(base):
    is_ours = base.__module__.startswith("lipgraph.")
    return base.__name__ in lipgraph.__all__ if is_ours else not base.__name__.startswith("_")


def _python():
    for module in (lipgraph, lipgraph.node, lipgraph.testing):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isfunction(value) or value in (lipgraph.Picture, lipgraph.ImageData, lipgraph.node.Range):
                yield from _callable(path, value)
            if inspect.isclass(value):
                yield from (f"{path} is a {base.__name__}" for base in value.__bases__ if _is_public(base))
                for key, member in {**inspect.get_annotations(value), **vars(value)}.items():
                    if not key.startswith("_"):
                        yield f"{path}.{key}"
                        yield from _callable(f"{path}.{key}", member) if inspect.isfunction(member) else ()


def _commands():
    for command in COMMANDS:
        positionals = 0
        for action in parser_for(command)._actions:
            name = "/".join(action.option_strings) or f"argument {(positionals := positionals + 1)}"
            yield f"lipgraph {command} {name}: takes {action.nargs}, default {action.default!r}"
            yield from (f"lipgraph {command} {name}: {choice}" for choice in action.choices or ())


def _choices(schema):
    yield from schema.get("enum", ())
    for option in schema.get("anyOf", ()):
        yield from _choices(option)


def _catalog():
    yield from (f"hook {name}" for name in HOOKS)
    for family in ("algebras", "nodes", "graphs"):
        for entry in entries(family):
            if entry["name"] in getattr(catalog().plugins[0], family):
                path = f"{family[:-1]} {entry['name']}"
                yield path
                for position, port in enumerate(entry.get("inputs", ())):
                    kinds = port["type"].split(" or ") if family == "nodes" else [port]
                    yield from (f"{path}: input {position} takes {kind}" for kind in kinds)
                    if family == "nodes" and not port["repeats"]:  # A formula may give it by name.
                        yield f"{path}: input {position} is called {port['name']}"
                yield from (f"{path}: gives {out}" for out in entry.get("outputs", [entry.get("output")]) if out)
                if entry.get("output") == "the same":
                    yield from (f"{path}: gives {kind}" for kind in catalog().nodes[entry["name"]].output.kinds)
                for key, param in entry["params"].items():
                    yield f"{path}: {key} = {'required' if param['required'] else json.dumps(param.get('default'))}"
                    yield from (f"{path}: {key} may be {choice}" for choice in _choices(param.get("schema", {})))


def _formats():
    for entry in entries("formats"):
        if entry["name"] in catalog().plugins[0].formats:
            uses = ["reads"] * entry["reads"] + [f"writes {suffix}" for suffix in entry["writes"]]
            yield from (f"format {entry['name']}: {use}" for use in uses)


def _file_keys(schema, path="graph file:"):
    for key, inner in schema.get("properties", {}).items():
        yield f"{path} {key}"
        yield from _file_keys(inner, f"{path} {key}")
    if isinstance(values := schema.get("additionalProperties"), dict):
        yield from _file_keys(values, f"{path} *")
    for option in schema.get("anyOf", ()):
        yield from _file_keys(option, path)


def _json_keys(value, path):
    if isinstance(value, list):
        yield from (line for item in value for line in _json_keys(item, path))
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield f"{path} {key}"
        if key == "params":
            yield from _json_keys(list(inner.values()), f"{path} params *")
        elif key not in ("schema", "default"):
            yield from _json_keys(inner, f"{path} {key}")


def _json_outputs():
    with TemporaryDirectory() as folder:
        np.save(image := Path(folder, "image.npy"), np.arange(192, dtype="u1").reshape(8, 8, 3))
        commands = [f"list {family} --json" for family in ("nodes", "graphs", "algebras", "formats", "plugins")]
        commands += ["spectrum INPUT --json", "stats affine INPUT --measures"]
        commands += ["stats normalized_difference INPUT --measures --set a=1 --set b=2"]
        for command in commands:
            with redirect_stdout(io.StringIO()) as printed:
                assert main([str(image) if word == "INPUT" else word for word in command.split()]) == 0
            name = re.sub(r" (affine|normalized_difference|INPUT|--).*", "", command)
            yield from _json_keys(json.loads(printed.getvalue()), f"JSON of lipgraph {name}:")


def _environment():
    for path in sorted(Path(lipgraph.__file__).parent.rglob("*.py")):
        yield from (f"variable {name}" for name in re.findall(r'"(LIPGRAPH_[A-Z_]+)"', path.read_text("utf-8")))


def surface():
    parts = _python(), _commands(), _catalog(), _formats(), _file_keys(graph_schema()), _json_outputs(), _environment()
    return list(dict.fromkeys(line for part in parts for line in part))


def pinned():
    return PINNED.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    known = set(pinned())
    print(*(line for line in surface() if line not in known), sep="\n")
