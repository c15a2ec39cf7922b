"""The catalog of what lipgraph and its plugins offer. Only a process that has a plugin imports `loading`."""

import os
import sys
from collections import ChainMap
from collections.abc import Mapping, Set
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from lipgraph import builtin
from lipgraph.algebra import Algebra
from lipgraph.io.format import Format
from lipgraph.node.op import Op
from lipgraph.version import __version__

ENTRY_POINT_GROUP = "lipgraph"


class Plugin:
    def __init__(self, name: str, version: str) -> None:
        self.name, self.version = name, version
        self.module: object = None
        self.algebras: dict[str, type[Algebra]] = {}
        self.nodes: Mapping[str, Op] = {}
        self.graphs: dict[str, Path] = {}
        self.formats: dict[str, Format] = {}
        self.fault = ""
        """Why it was left out; empty if it works."""
        self.code = b""
        """What its file held when it was loaded."""
        self.hooks: list[object] = []

    @property
    def file(self) -> Path | None:
        return Path(file).resolve() if (file := getattr(self.module, "__file__", None)) else None

    @property
    def reserved(self) -> Mapping[str, Set[str]]:
        """For each family, the names that no other plugin may take."""
        if self.module is builtin:
            return builtin.RESERVED_NAMES
        return {family: set() if self.fault else getattr(self, family).keys() for family in builtin.RESERVED_NAMES}

    def code_on_disk(self) -> bytes:
        with suppress(OSError):
            return self.file.read_bytes() if self.file else b""
        return b""


def _shipped() -> Plugin:
    """Its hooks are called directly, so that a run without plugins need not import pluggy."""
    plugin = Plugin("lipgraph", __version__)
    plugin.module, plugin.nodes = builtin, builtin.Ops()
    plugin.algebras = {model.name: model for model in builtin.lipgraph_algebras()}
    plugin.graphs = {path.stem: path for path in builtin.lipgraph_graphs()}
    plugin.formats = {each.name: each for each in builtin.lipgraph_formats()}
    return plugin


class Catalog:
    """Every algebra, op, graph and format that can be named."""

    def __init__(self) -> None:
        self.plugins = [_shipped()]
        self.algebras: dict[str, type[Algebra]] = {}
        self.nodes: ChainMap[str, Op] = ChainMap()
        self.graphs: dict[str, Path] = {}
        self.formats: dict[str, Format] = {}
        """In the order in which they are asked: a plugin's before the built-in ones."""
        self._offer(self.plugins[0])

    def add(self, plugin: Plugin) -> None:
        """A broken plugin is only listed, until another of its name comes."""
        self.plugins = [other for other in self.plugins if not (other.fault and other.name == plugin.name)] + [plugin]
        self._offer(plugin)

    def remove(self, old: Plugin) -> None:
        self.plugins = [plugin for plugin in self.plugins if plugin is not old]
        self.algebras, self.nodes, self.graphs, self.formats = {}, ChainMap(), {}, {}
        for plugin in self.plugins:
            self._offer(plugin)

    def named(self, family: str, *, shipped: bool = False) -> Mapping[str, Any]:
        """What names stand for. In what lipgraph ships, the built-in things come before a plugin's."""
        return ChainMap(getattr(self.plugins[0], family), getattr(self, family)) if shipped else getattr(self, family)

    def _offer(self, plugin: Plugin) -> None:
        if plugin.fault:
            return
        self.algebras |= plugin.algebras
        self.nodes.maps.insert(1, plugin.nodes)  # type: ignore[arg-type]  # only the first map is written to
        self.graphs |= plugin.graphs
        self.formats = plugin.formats | self.formats | plugin.formats


def _may_hold_plugins(folder: str) -> bool:
    """False only if no distribution in this entry of the import path declares any."""
    try:
        found = [each.path for each in os.scandir(folder or ".") if each.name.lower().endswith("-info")]
    except OSError as error:
        return isinstance(error, NotADirectoryError)  # a zip file
    for path in found:
        # Most have no such file, and making a Path for each would take longer than asking.
        if not os.access(file := f"{path}/entry_points.txt", os.R_OK):
            continue
        with suppress(OSError):
            if f"[{ENTRY_POINT_GROUP}]".encode() in Path(file).read_bytes():
                return True
    return False


def _may_have_plugins() -> bool:
    """Importing and asking `importlib.metadata` is a tenth of start-up, so this quick look comes first."""
    is_usual = all(finder is PathFinder or not hasattr(finder, "find_distributions") for finder in sys.meta_path)
    return not is_usual or any(map(_may_hold_plugins, sys.path))


@cache
def catalog() -> Catalog:
    """This process's catalog: the built-ins, the installed plugins, and those added since."""
    found = Catalog()
    if _may_have_plugins():
        from lipgraph.plugins.loading import load_installed

        load_installed(found)
    return found
