"""The routes. They are private to the page, and change with it."""

import asyncio
import json
import mimetypes
from collections.abc import Awaitable, Callable
from pathlib import Path
from threading import Event
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from lipgraph.describe.entries import entries
from lipgraph.errors import LipgraphError, UsageError
from lipgraph.runs.regions.evaluator import MAIN
from lipgraph.view.export import Invocation
from lipgraph.view.frames import Frames
from lipgraph.view.guard import OwnPageOnly
from lipgraph.view.library import GraphLibrary, declared
from lipgraph.view.messages import body_of, edited_graph_in, frame_request_in
from lipgraph.view.review import review

Endpoint = Callable[[Request], Awaitable[Response]]


def _json(content: Any, status: int = 200) -> Response:
    # In ASCII, since a file's name need not be valid Unicode; and NaN, which Python reads, a browser does not.
    content = json.loads(json.dumps(content), parse_constant=str)
    return Response(json.dumps(content), status, media_type="application/json")


def _with_errors_in_words(endpoint: Endpoint) -> Endpoint:
    async def answer(request: Request) -> Response:
        try:
            return await endpoint(request)
        except Exception as error:  # a plugin may raise anything, and the page must live on
            message = str(error) if isinstance(error, LipgraphError) else f"{type(error).__name__}: {error}"
            return _json({"error": message}, 400 if isinstance(error, UsageError) else 500)

    return answer


async def _while_wanted(request: Request, work: Callable[[Event], bytes]) -> bytes:
    """The page drops a stale request by hanging up, which cancels the work."""
    cancel = Event()
    hang_up = asyncio.ensure_future(request.receive())
    hang_up.add_done_callback(lambda _: cancel.set())
    try:
        # Not Starlette's threads, so that no number of slow frames can hold up the page or the checker.
        return await asyncio.to_thread(work, cancel)
    finally:
        cancel.set()
        hang_up.cancel()


def _image_facts(frames: Frames, name: str) -> dict[str, Any]:
    header = frames.evaluator.sources[MAIN].header
    return {
        "name": name,
        "width": header.width,
        "height": header.height,
        "channels": header.channels,
        "channelNames": header.metadata.channel_names,
        "rgb": header.metadata.rgb,
        "depth": header.depth,
        "planes": header.planes,
        "reduction": frames.reduction,
    }


def application(frames: Frames, library: GraphLibrary, invocation: Invocation) -> ASGIApp:
    async def start(request: Request) -> Response:
        image, first = _image_facts(frames, invocation.source.name), library.first._asdict()
        return _json({"image": image, "graphs": library.texts, "algebras": entries("algebras"), "edited": first})

    async def check(request: Request) -> Response:
        return _json(await run_in_threadpool(review, edited_graph_in(await body_of(request)), library, invocation))

    async def frame(request: Request) -> Response:
        body = await body_of(request)
        wanted = frame_request_in(body)
        edited = edited_graph_in(body) if "edited" in body else None

        def work(cancel: Event) -> bytes:
            if edited is None:
                return frames.frame(None, wanted, cancel)
            graph = library.load(edited)
            return frames.frame(library.circuit(graph, declared(graph, edited.params)), wanted, cancel)

        return Response(await _while_wanted(request, work), media_type="application/octet-stream")

    # Windows may have .js registered as plain text, which browsers refuse as a module.
    mimetypes.add_type("text/javascript", ".js")
    routes = [
        Route("/start", start),
        Route("/check", _with_errors_in_words(check), methods=["POST"]),
        Route("/frame", _with_errors_in_words(frame), methods=["POST"]),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("page"), html=True)),
    ]
    return OwnPageOnly(Starlette(routes=routes))
