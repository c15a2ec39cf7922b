"""Reading what the page posts."""

import json
from types import NoneType
from typing import Any

from starlette.requests import Request

from lipgraph.errors import UsageError
from lipgraph.geometry import Rect
from lipgraph.graph.text import LARGEST_FILE
from lipgraph.view.frames import FrameRequest
from lipgraph.view.library import EditedGraph
from lipgraph.wording import quoted

_LARGEST_BODY = 64 * LARGEST_FILE
"""A fitted graph's packed numbers come on top of the limit for its text."""


async def body_of(request: Request) -> Any:
    body = bytearray()
    async for part in request.stream():
        body += part
        if len(body) > _LARGEST_BODY:
            raise UsageError(f"the request is larger than the limit of {_LARGEST_BODY >> 20} MiB")
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise UsageError("the request is not JSON") from None


def _field(body: Any, key: str, *types: type) -> Any:
    value = body.get(key) if isinstance(body, dict) else None
    if type(value) not in types:
        raise UsageError(f"the request's {key!r}: found {quoted(value)}, expected {types[0].__name__}")
    return value


def edited_graph_in(body: Any) -> EditedGraph:
    edited = _field(body, "edited", dict)
    return EditedGraph(_field(edited, "name", str), _field(edited, "text", str), _field(edited, "params", dict))


def frame_request_in(body: Any) -> FrameRequest:
    edges = _field(body, "area", dict, NoneType)
    area = None if edges is None else Rect(*(_field(edges, edge, int) for edge in Rect._fields))
    step, band = _field(body, "step", int, NoneType), _field(body, "band", int, NoneType)
    node = _field(body, "node", str, NoneType)
    return FrameRequest(area, 1 if step is None else step, _field(body, "plane", int), band and max(0, band), node)
