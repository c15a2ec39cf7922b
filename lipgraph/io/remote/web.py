"""Web servers. fsspec's session is used directly, since its own calls hide the status and the ETag of an answer."""

import os
import ssl
from base64 import b64encode
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http.client import responses
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote, unquote_to_bytes

import aiohttp
import fsspec
from yarl import URL

from lipgraph.io.remote.service import (
    CONNECT_SECONDS,
    SILENT_SECONDS,
    Failure,
    Service,
    range_header,
    tls_failure,
    total_size,
    wait,
)
from lipgraph.io.url import Facts, Url

_AS_TYPED = "%/:?@!$&'()*+,;=[]"
"""A signature holds only for the very characters that were signed."""


class Web(Service):
    def __init__(self) -> None:
        timeout = aiohttp.ClientTimeout(sock_connect=CONNECT_SECONDS, sock_read=SILENT_SECONDS)
        options = {"timeout": timeout, "trust_env": True} | fsspec.config.conf.get("http", {}).get("client_kwargs", {})
        self._files = fsspec.filesystem("http", client_kwargs=options, skip_instance_cache=True)
        self._session = wait(self._files.set_session())
        # aiohttp reads these variables only once, as it is imported.
        self._tls = {"ssl": ssl.create_default_context()} if {"SSL_CERT_FILE", "SSL_CERT_DIR"} & {*os.environ} else {}

    @asynccontextmanager
    async def _answer(self, url: Url, part: slice | None = None, body: BinaryIO | None = None) -> AsyncIterator[Any]:
        headers = {**self._files.kwargs.get("headers", {}), "Accept-Encoding": "identity"}
        if part:
            headers["Range"] = range_header(part)
        if url.login:
            login = unquote_to_bytes(url.login if ":" in url.login else f"{url.login}:")
            headers["Authorization"] = f"Basic {b64encode(login).decode()}"
        address = URL(quote(f"{url}?{url.query}" if url.query else str(url), _AS_TYPED), encoded=True)
        options = {"data": body, "allow_redirects": not body, "skip_auto_headers": ["Content-Type"], **self._tls}
        async with self._session.request("PUT" if body else "GET", address, headers=headers, **options) as answer:
            if (status := answer.status) >= 300:
                raise Failure(f"the server answered {status} {responses.get(status, '')}".strip(), status)
            yield answer

    async def _facts(self, url: Url) -> Facts | None:
        """Not by HEAD, for which a signed URL does not hold, and which does not show whether ranges work."""
        try:
            async with self._answer(url, slice(0, 1)) as answer:
                if answer.status == 206:
                    await answer.read()  # which keeps the connection
                # The index of a folder, or what some servers give for any name.
                is_page = answer.content_type == "text/html" and (not url.is_given or url.suffix == ".zarr")
                return None if is_page or (answer.history and answer.url.path.endswith("/")) else _of(answer)
        except Failure as failure:
            if failure.status != 416:
                raise
            return Facts(0, "")

    async def _get(self, url: Url, part: slice | None) -> tuple[bytes, Facts]:
        async with self._answer(url, part) as answer:
            data = await answer.read()
            return data[part] if part and answer.status != 206 else data, _of(answer)

    async def _copy(self, url: Url, stream: BinaryIO) -> None:
        stream.seek(0)
        stream.truncate()
        async with self._answer(url) as answer:
            async for piece in answer.content.iter_any():
                stream.write(piece)

    def upload(self, file: Path, url: Url) -> None:
        async def put() -> None:
            with file.open("rb") as body:
                async with self._answer(url, body=body):
                    pass

        wait(self.tried(url, put))

    def _failure(self, error: Exception) -> Failure:
        if isinstance(error, aiohttp.ClientSSLError):
            return tls_failure(error, "server", "SSL_CERT_FILE")
        if isinstance(error, aiohttp.ClientConnectorError):
            return Failure("the server cannot be reached", is_passing=True)
        if isinstance(error, TimeoutError):
            return Failure("the server did not answer in time", is_passing=True)
        if isinstance(error, aiohttp.ClientConnectionError | aiohttp.ClientPayloadError | ConnectionError):
            return Failure("the connection was dropped", is_passing=True)
        return Failure(f"the request failed with {type(error).__name__}")


def _of(answer: Any) -> Facts:
    headers = answer.headers
    size = total_size(headers.get("Content-Range", "")) if answer.status == 206 else answer.content_length
    version = headers.get("ETag", "").removeprefix("W/") or headers.get("Last-Modified", "")
    return Facts(size, version, answer.status == 206 and size is not None)
