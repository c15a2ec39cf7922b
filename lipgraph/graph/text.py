"""From the bytes of a graph file to JSON values, with errors that say how to mend the file; and back to text."""

import json
import os
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

from lipgraph.errors import GraphError
from lipgraph.graph.problems import Problem

LARGEST_FILE = 2**20
"""Without the packed numbers of a fit, which cost no time to check, and have a limit of their own."""
DEEPEST_JSON = 16
MOST_PACKED = 2**27
SIZE_LIMIT = (
    f"the limit of {LARGEST_FILE >> 20} MiB for a graph file, besides {MOST_PACKED >> 20} MiB of a fit's packed numbers"
)
_PACKED = re.compile(r'"packed"\s*:\s*"([A-Za-z0-9+/=\\]*)')
"""Base64, in which some programs escape + and /."""


class JsonObject(dict[str, Any]):
    """Remembers its repeated keys, of which JSON would silently keep the last."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]


def _fault(origin: str, message: str, line: int | None = None) -> GraphError:
    problem = Problem(message)
    problem.line = line
    return GraphError(origin, [problem])


def is_too_large(text: str) -> bool:
    if len(text) > LARGEST_FILE + MOST_PACKED:
        return True
    most = LARGEST_FILE
    for packed in _PACKED.finditer(text):
        if packed.start() > most:
            break
        most += packed.end(1) - packed.start(1)
    return len(text) > most


def _size_fault(origin: str) -> GraphError:
    return _fault(origin, f"is larger than {SIZE_LIMIT}")


def _within_limits(file: BinaryIO) -> bytes | None:
    """All of it, or else None. It is read on only for as long as packed numbers account for its size."""
    raw, most = file.read(asked := LARGEST_FILE + 1), LARGEST_FILE + MOST_PACKED
    while len(raw) == asked:
        text = raw.decode(json.detect_encoding(raw), "replace")
        if max(asked, os.fstat(file.fileno()).st_size) > most or not _PACKED.search(text) or is_too_large(text):
            return None
        del text
        asked = min(2 * asked, most + 1)
        raw += file.read(asked - len(raw))
    return raw


def read_text(path: Path) -> str:
    """A file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            raw = _within_limits(file)
    except (OSError, ValueError) as error:
        raise _fault(str(path), f"cannot be read: {getattr(error, 'strerror', error)}") from error
    if raw is None:
        raise _size_fault(str(path))
    encoding = json.detect_encoding(raw)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        found = f"line {line}: the byte {error.object[error.start]:#04x} is not {encoding.upper().removesuffix('-SIG')}"
        raise _fault(str(path), f"{found}; a graph is a JSON text file, best saved as UTF-8", line) from None


def _advice(text: str, at: int) -> str:
    before, rest = text[:at].rstrip(), text[at:].lstrip(" \t\r\n")
    if not text.strip():
        return "the file is empty"
    if rest.startswith("```"):
        return "remove the lines of backquotes round the graph"
    if re.search(r'[=(] ?"$', before):
        return "inside a formula, write text in single quotes, as in kind='box'"
    if text[at : at + 1] == "\n":
        return "text in quotes, and so a formula, must end on the line where it starts"
    if rest.startswith(("//", "/*", "#")):
        return 'JSON has no comments; use "description", or "note" in a node'
    if (before.endswith(",") and rest.startswith(("}", "]"))) or (
        rest.lstrip(", \t\r\n")[:1] in ("}", "]") and rest[0] == ","
    ):
        return "remove the comma before the closing bracket"
    if rest.startswith(("'", "\u201c", "\u201d", "\u2018", "\u2019", "\u201e")):
        return 'JSON needs straight double quotes: "'
    if rest.startswith(("True", "False", "None", "TRUE", "FALSE")):
        return "JSON writes true, false and null"
    if rest.startswith("\\"):
        return "write / or \\\\ in a path"
    if rest.startswith("/") and before[-1:].isdigit():
        return 'put a ratio in quotes, as in "180/255"'
    if rest[:1].isdigit() and before.endswith(",") and before[-2:-1].isdigit():
        return "write decimals with a point, as in 2.5"
    if before.endswith(":") and re.match(r"[A-Za-z_$(]", rest):
        return f"found {rest[:20].splitlines()[0]!r}, but text and formulas go in double quotes"
    if rest and not rest[0].isascii():
        return f"the character there is U+{ord(rest[0]):04X}"
    return f"found {rest[:20].splitlines()[0]!r}" if rest else "the file ends too soon"


def too_deep(value: Any) -> bool:
    """Whether lists and objects nest past the limit, as one that contains itself does."""
    layer = [value]
    for _ in range(DEEPEST_JSON):
        groups = {id(group): group for group in layer if isinstance(group, dict | list | tuple)}.values()
        layer = [item for group in groups for item in (group.values() if isinstance(group, dict) else group)]
    return bool(layer)


def parse_json(text: str, origin: str) -> Any:
    if is_too_large(text):
        raise _size_fault(origin)
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    try:
        return json.loads(text, object_pairs_hook=JsonObject)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise _fault(origin, f"{where}: broken JSON ({error.msg}); {_advice(text, error.pos)}", error.lineno) from None
    except RecursionError:
        raise _fault(origin, f"its JSON nests deeper than the limit of {DEEPEST_JSON}") from None
    except ValueError:
        raise _fault(origin, "it holds a number with too many digits") from None


_SPREAD: dict[str, Any] = {"params": {}, "nodes": {}}
"""The objects that have a line for each key."""
_SPREAD["fitted"] = {"statistics": {}, "graphs": {"*": _SPREAD}}


def _plain(value: Any) -> Any:
    """What a Python caller may give as a parameter: NumPy's numbers and arrays, and algebras."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _laid_out(value: Any, spread: Mapping[str, Any] | None, indent: str) -> str:
    if spread is None or not value or not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False, default=_plain)
    inner = indent + "  "
    lines = [
        f"{inner}{_laid_out(key, None, '')}: {_laid_out(item, spread.get(key, spread.get('*')), inner)}"
        for key, item in value.items()
    ]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def graph_text(content: Mapping[str, Any]) -> str:
    """A graph's file, with a line for each parameter, node and statistic."""
    return _laid_out(content, _SPREAD, "") + "\n"
