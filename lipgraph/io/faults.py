"""Why a file is refused: whatever its decoder raises, or a lack of memory, as an error that names the file."""

import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from math import ceil

from lipgraph.errors import LackOfMemory, LipgraphError, UsageError
from lipgraph.io.base import Resources, T

_opening: ContextVar[tuple[str, int] | None] = ContextVar("opening", default=None)


class Unreadable(Exception):
    """A whole file that cannot be used. The message is the cause; `blame` adds the name."""


@contextmanager
def blame(name: str) -> Iterator[None]:
    """Report any failure inside as a fault of the named input."""
    try:
        yield
    except (LipgraphError, MemoryError):
        raise
    except Unreadable as error:
        raise UsageError(f"{name}: {error}") from error
    except EOFError as error:
        raise UsageError(f"{name}: the file is cut off: {error}") from error
    except Exception as error:  # Decoders raise every kind of exception on damaged data.
        if isinstance(error, OSError) and error.strerror:
            raise UsageError(f"{name}: cannot be read: {error.strerror.lower()}") from error
        cause = " ".join(str(error).split()) or type(error).__name__
        raise UsageError(f"{name}: the file is damaged or cut off: {cause}") from error


def dispensable() -> suppress:
    """For parsing metadata without which the pixels look the same. If it is broken, it is dropped, as viewers do."""
    return suppress(ValueError, TypeError, SyntaxError, struct.error, zlib.error)


def require_memory(resources: Resources, size: int, name: str, reason: str) -> None:
    _require(name, resources.memory, size, reason)


@contextmanager
def opening_within(name: str, memory: int) -> Iterator[None]:
    """The bytes that are free while the named input is opened, before any run lends its `Resources`."""
    token = _opening.set((name, memory))
    try:
        yield
    finally:
        _opening.reset(token)


def require_to_open(size: int, reason: str) -> None:
    """For a reader that is about to hold something which grows with its file."""
    if limit := _opening.get():
        _require(*limit, size, reason, is_partial=True)


def within_memory(parts: Iterable[T], size_of: Callable[[T], int], reason: str) -> Iterator[T]:
    """For a reader that keeps all these parts of a file, however many there are."""
    held = 0
    for part in parts:
        require_to_open(held := held + size_of(part), reason)
        yield part


def _require(name: str, memory: int, size: int, reason: str, *, is_partial: bool = False) -> None:
    if size > (free := max(memory, 0)):
        amount = f"{'at least ' * is_partial}{ceil(size / 2**20)}"
        raise LackOfMemory(
            f"{name}: {reason}, which takes {amount} MB where {free // 2**20} MB are free: "
            "raise --memory, or use tiled TIFF"
        )
