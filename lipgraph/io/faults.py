"""Turning whatever a decoder raises into an error that names the file."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from lipgraph.errors import LackOfMemory, LipgraphError, UsageError
from lipgraph.io.base import Resources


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
    if size > (free := max(resources.memory, 0)):
        raise LackOfMemory(
            f"{name}: {reason}, which takes {size / 2**20:.0f} MB where {free / 2**20:.0f} MB are free: "
            "raise --memory, or use tiled TIFF"
        )
