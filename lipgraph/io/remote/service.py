"""What buckets and web servers share: requests side by side, retries, and errors that quote no credentials."""

import asyncio
import errno
import random
import ssl
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from fsspec.asyn import get_loop

from lipgraph.errors import UsageError
from lipgraph.io.url import Facts, TransferError, Url

T = TypeVar("T")
PAUSES = (0.1, 0.4, 1.0, 2.0, 4.0, 8.0)
"""The longest waits between the tries of one request, in seconds."""
CONNECT_SECONDS, SILENT_SECONDS = 10, 30
_AT_ONCE = 16
"""How many requests one call has under way."""
PIECE = 8 << 20
_UNKNOWN_AUTHORITY = (2, 7, 18, 19, 20, 21)
"""OpenSSL's codes for a chain of certificates that leads to no trusted one."""

Span = tuple[int, int]
"""The first byte, and the one after the last."""


class Failure(Exception):
    """Of one try. The cause is in our own words, since those of the libraries quote URLs and keys."""

    def __init__(self, cause: str, status: int = 0, *, is_passing: bool = False) -> None:
        self.cause, self.status = cause, status
        self.is_passing = is_passing or status in (408, 429, 500, 502, 503, 504)


class WrongSetting(Failure):
    """No request could be made."""


def tls_failure(error: object, whose: str, variable: str) -> Failure:
    """From aiohttp's error. `variable` is the one that names further authorities."""
    cause = getattr(error, "certificate_error", None) or getattr(error, "os_error", None)
    if not isinstance(cause, ssl.SSLCertVerificationError):
        return Failure(f"no TLS could be agreed with the {whose}; if it has none, its URL starts with http://")
    advice = f"; if you trust its authority, name a file with that one's certificate in {variable}"
    reason = cause.verify_message.rstrip(".") + advice * (cause.verify_code in _UNKNOWN_AUTHORITY)
    return Failure(f"the {whose}'s certificate is not trusted: {reason}")


class Service(ABC):
    """Coroutines run on fsspec's event loop. The other methods are for any other thread."""

    @abstractmethod
    async def _facts(self, url: Url) -> Facts | None: ...

    @abstractmethod
    async def _get(self, url: Url, part: slice | None) -> tuple[bytes, Facts]:
        """A part has both its ends, or only a start, which counts from the end if it is negative."""

    @abstractmethod
    async def _copy(self, url: Url, stream: BinaryIO) -> None:
        """All of a file in one request."""

    @abstractmethod
    def upload(self, file: Path, url: Url) -> None:
        """The URL shows what it showed before until the whole file is there."""

    @abstractmethod
    def _failure(self, error: Exception) -> Failure: ...

    def objects(self, folder: Url, *, deep: bool = True) -> Iterator[tuple[str, Facts | None]]:
        """What lies under a prefix, by its name from there on. Unless it is `deep`, that includes folders."""
        return iter(())

    def facts(self, urls: Sequence[Url]) -> list[Facts | None]:
        async def one(url: Url) -> Facts | None:
            try:
                return await self.tried(url, lambda: self._facts(url))
            except FileNotFoundError:
                return None
            except (PermissionError, _Rejected):
                if url.is_given:
                    raise
                return None

        return wait(together(map(one, urls)))

    def is_taken(self, url: Url) -> bool:
        """Whether an output would replace a file. Raises PermissionError if the server will not tell."""
        try:
            return wait(self.tried(url, lambda: self._facts(url))) is not None
        except FileNotFoundError:
            return False
        except _Rejected as error:
            raise PermissionError(errno.EACCES, str(error).removeprefix(f"{url}: "), str(url)) from None

    async def get(self, url: Url, part: slice | None = None) -> bytes:
        return (await self.tried(url, lambda: self._get(url, part)))[0]

    def read(self, url: Url) -> bytes:
        return wait(self.get(url))

    def read_spans(self, url: Url, spans: Sequence[Span]) -> list[bytes]:
        """Of the version of the file that was first seen."""
        known = url.facts
        return wait(together(self._span(url, known, span) for span in spans))

    async def _span(self, url: Url, known: Facts | None, span: Span) -> bytes:
        data, facts = await self.tried(url, lambda: self._get(url, slice(*span)))
        if not known or facts.version != known.version or facts.size not in (None, known.size):
            raise TransferError(f"{url} changed while it was read")
        if len(data) != (size := span[1] - span[0]):
            raise TransferError(f"{url}: the server gave {len(data)} bytes where {size} were asked for")
        return data

    def download(self, files: Mapping[Path, Url]) -> None:
        """In pieces where the server allows it, so that a failure costs only one."""
        step, pieces = PIECE // 4, []
        for file, url in files.items():
            with file.open("wb") as stream:
                if (facts := url.facts) and facts.has_ranges and (size := facts.size) is not None:
                    pieces += [(file, url, facts, (at, min(at + step, size))) for at in range(0, size, step)]
                else:
                    wait(self.tried(url, partial(self._copy, url, stream)))

        async def fetch(file: Path, url: Url, facts: Facts, span: Span) -> None:
            data = await self._span(url, facts, span)
            with file.open("r+b") as stream:
                stream.seek(span[0])
                stream.write(data)

        wait(together(starmap(fetch, pieces)))

    async def tried(self, url: Url, request: Callable[[], Awaitable[T]]) -> T:
        for pause in (*PAUSES, None):
            try:
                return await request()
            except Exception as error:
                if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise
                failure = error if isinstance(error, Failure) else self._failure(error)
            if pause is None or not failure.is_passing:
                break
            await asyncio.sleep(pause * random.uniform(0.5, 1))
        # Raised out here, so that no traceback shows the library's error.
        if isinstance(failure, WrongSetting):
            raise UsageError(f"{url}: {failure.cause}")
        if failure.status in (404, 410):
            raise FileNotFoundError(errno.ENOENT, failure.cause, str(url))
        if failure.status in (401, 403):
            raise PermissionError(errno.EACCES, failure.cause, str(url))
        if failure.is_passing:
            raise TransferError(f"{url}: {failure.cause}, in each of {len(PAUSES) + 1} tries")
        raise (_Rejected if failure.status else TransferError)(f"{url}: {failure.cause}")


class _Rejected(TransferError):
    """The server answered, and would answer the same again."""


def range_header(part: slice) -> str:
    return f"bytes={part.start}" + ("" if part.start < 0 else "-" if part.stop is None else f"-{part.stop - 1}")


def total_size(content_range: str) -> int | None:
    total = content_range.rpartition("/")[2]
    return int(total) if total.isdecimal() else None


def start(work: Coroutine[Any, Any, T]) -> "Future[T]":
    return asyncio.run_coroutine_threadsafe(work, get_loop())


def wait(work: Coroutine[Any, Any, T]) -> T:
    future = start(work)
    try:
        return future.result()
    finally:
        future.cancel()  # After an interrupt.


async def together(requests: Iterable[Awaitable[T]]) -> list[T]:
    """The results in order. A request is made only when its turn comes, and none goes on after one has failed."""
    results: dict[int, T] = {}
    waiting = enumerate(requests)

    async def work() -> None:
        for index, request in waiting:
            results[index] = await request

    workers = [asyncio.ensure_future(work()) for _ in range(_AT_ONCE)]
    try:
        await asyncio.gather(*workers)
    finally:
        for worker in workers:
            worker.cancel()
    return [results[index] for index in range(len(results))]
