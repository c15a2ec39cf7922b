"""Checks on the kind of a value in a graph file. After a mistake they give an empty one, so that checking goes on."""

from collections.abc import Callable
from typing import Any

from lipgraph.wording import quoted, suggestion

Report = Callable[..., None]


def object_of(value: Any, what: str, report: Report, known: tuple[str, ...] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict) or not all(isinstance(key, str) for key in value):
        report(f"{what}: found {quoted(value)}, expected an object in {{ }}")
        return {}
    for key in getattr(value, "repeated", ()):
        report(f"{what}: the key {key!r} is repeated")
    for key in value:
        if known is not None and key not in known:
            report(f"{what}: unknown key {key!r}; {suggestion(key, known)}")
    return value


def text_of(value: Any, what: str, report: Report) -> str:
    if not isinstance(value, str):
        report(f"{what}: found {quoted(value)}, expected text")
    return value if isinstance(value, str) else ""
