"""Finding the files that a graph uses."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lipgraph.errors import GraphError
from lipgraph.graph.document import Outline, read_outline
from lipgraph.graph.fields import Report
from lipgraph.graph.fitted.numbers import MOST_NUMBERS, count_packed
from lipgraph.graph.fitted.section import Copies
from lipgraph.graph.text import parse_json, read_text
from lipgraph.graph.values import UNKNOWN
from lipgraph.plugins import catalog
from lipgraph.wording import quoted, suggestion

MayUse = Callable[[Path], bool]
"""Asked before the disk is touched for a subgraph that is given by its path."""


def is_path(name: str) -> bool:
    return name.lower().endswith(".json") or "/" in name or "\\" in name


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def is_shipped(path: Path) -> bool:
    return path in catalog().plugins[0].graphs.values()


def read_file(path: Path, origin: str, report: Report) -> Outline | None:
    content, path = parse_json(read_text(path), origin), path.resolve()
    return read_outline(content, origin, path.parent, report, shipped=is_shipped(path))


class Subgraphs:
    """Reads each file once."""

    def __init__(self, may_use: MayUse) -> None:
        self._may_use = may_use
        self._outlines: dict[Path, Outline | None] = {}
        self._copies: dict[int, Outline | None] = {}
        self._packed = 0
        self.used: dict[str, Outline] = {}
        """Those that a fitted file would have to carry, by their keys there."""

    def copy(self, use: str, copies: Copies, report: Report) -> Outline | None:
        """One that a fitted file carries."""
        content = copies.graphs[use]
        if id(content) not in self._copies:
            self._copies[id(content)] = read_outline(content, use, None, report, shipped=use in copies.shipped)
        outline = self._copies[id(content)]
        return outline._replace(copies=copies.inside(use)) if outline and not outline.fitted else outline

    def locate(self, use: Any, graphs: Mapping[str, Path], folder: Path | None, report: Report) -> Path | None:
        if not isinstance(use, str):
            if use is not UNKNOWN:
                report(f"'use': found {quoted(use)}, expected a graph's name or the path of a .json file")
        elif use in graphs:
            return graphs[use]
        elif not is_path(use):
            report(f"unknown graph {use!r} (is a plugin missing?); {suggestion(use, graphs)}")
        elif folder is None or not self._may_use(path := folder / use.replace("\\", "/")):
            report(f"'use': found the path {use!r}, but here only graphs that are known by name can be used")
        elif is_file(path):
            return path.resolve()
        else:
            report(f"'use': there is no file {use!r} in {folder}")
        return None

    def outline(self, path: Path, report: Report) -> Outline | None:
        if path not in self._outlines:
            self._outlines[path] = None
            try:
                # A few KB can pack millions of numbers, so the limit for one file holds for all together.
                if self._packed <= MOST_NUMBERS and (found := read_file(path, path.name, report)):
                    self._packed += count_packed(found.content.get("fitted"))
                    self._outlines[path] = found
            except GraphError as error:
                report(str(error))
            if self._packed > MOST_NUMBERS:
                report(f"the fitted subgraphs together pack more than the limit of {MOST_NUMBERS} numbers")
        return self._outlines[path]
