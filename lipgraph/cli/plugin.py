"""`lipgraph plugin new` and `lipgraph plugin check`."""

import re
import shlex
import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path
from string import Template
from typing import Any

from lipgraph.cli.options import params_of
from lipgraph.errors import UsageError
from lipgraph.plugins import catalog
from lipgraph.plugins.loading import find_plugin, short_name
from lipgraph.testing.results import plugin_results

_TEMPLATES = Path(__file__).with_name("plugin_template")
_LAYOUT = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "plugin.py": "lipgraph_${name}/__init__.py",
    "graph.json": "lipgraph_${name}/${name}_sharpen.json",
    "test.py": "tests/test_${name}.py",
}
"""Where each template goes."""


def plugin_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("action", choices=("new", "check"), help="write a package in a new folder, or verify all that a plugin offers")
    add("name", metavar="NAME", help="the plugin's name; for check, a .py file will also do")
    help = "for check: a parameter of one of the plugin's algebras, nodes or graphs"
    add("--set", action="append", default=[], metavar="ITEM.PARAM=VALUE", help=help)


def plugin_command(arguments: Namespace) -> None:
    if arguments.action == "check":
        _check(arguments.name, params_of(arguments))
    elif arguments.set:
        raise UsageError("--set is for plugin check, not for plugin new")
    else:
        _new(Path(arguments.name).expanduser())


def _check(source: str, settings: dict[str, Any]) -> None:
    params: dict[str, dict[str, Any]] = {}
    for key, value in settings.items():
        item, _, param = key.rpartition(".")
        if not item:
            raise UsageError(f"--set: found {key!r}, expected ITEM.{key}, where ITEM is an algebra, node or graph")
        params.setdefault(item, {})[param] = value
    faults = []
    for result in plugin_results(find_plugin(source), params):
        if result.fault:
            faults.append(str(result))
        else:
            print(result, flush=True)
    if faults:
        raise UsageError("\n  ".join([f"{source} fails its check", *faults]))


def _name_for(folder: Path) -> str:
    if not re.fullmatch(r"[A-Za-z]([-_]?[A-Za-z0-9]){0,49}", folder.name):
        raise UsageError(
            f"found the name {folder.name!r}, expected a letter and then up to 49 letters or digits, "
            "with single - or _ between them"
        )
    name = short_name(folder.name)
    if not name[0].isalpha():
        raise UsageError(f"found the name {folder.name!r}, expected a letter after the prefix lipgraph-")
    for owner in catalog().plugins:
        taken = {owner.name}.union(*owner.reserved.values())
        if taken & {name, f"{name}_detail", f"{name}_sharpen"}:
            raise UsageError(f"the name {name!r} is already taken by {owner.name}")
    return name


def _new(folder: Path) -> None:
    name = _name_for(folder)
    words = {"name": name, "dashed": name.replace("_", "-"), "Name": name.title().replace("_", "")}
    try:
        folder.mkdir()
    except OSError as error:
        exists = isinstance(error, FileExistsError)
        raise UsageError(f"{folder} exists, and is left alone" if exists else f"{folder}: {error.strerror}") from error
    try:
        for template, place in _LAYOUT.items():
            path = folder / Template(place).substitute(words)
            path.parent.mkdir(exist_ok=True)
            text = (_TEMPLATES / f"{template}.in").read_text(encoding="utf-8")
            path.write_text(Template(text).substitute(words), encoding="utf-8")
    except BaseException:
        shutil.rmtree(folder)
        raise
    # A bare name would send pip to the package index.
    local = shlex.quote(str(folder) if folder.is_absolute() else f"./{folder}")
    print(
        f"Wrote {folder}, with the algebra {name}, the node {name}_detail and the graph {name}_sharpen. Next:\n"
        f"  pip install -e {local}\n"
        f"  lipgraph plugin check {name}\n"
        f"  lipgraph run fuzzy photo.jpg better.jpg --set algebra={name}"
    )
