"""Reading and writing at positions in a file, from many threads at once and without mapping it into memory."""

import ctypes
import errno
import os
import sys
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lipgraph.io.faults import require_to_open
from lipgraph.io.url import as_url

MOST_BUFFERS = 1024
"""What one vectored call may take on Linux and macOS."""
GAP_WORTH_KEEPING, GAP_WORTH_READING = 1024, 32768
"""Skipping the bytes between two rows costs a buffer or a call. Below these sizes it is cheaper to read them."""
PIECE = 1 << 20
LARGEST_UNCHECKED = 8 * PIECE
MOST_OPEN = 64
"""Of the files that are only read. One image may lie in more files than a process may have open."""

_SEEKING = threading.Lock()
_OPENING = threading.RLock()
_open_files: "weakref.WeakKeyDictionary[File, None]" = weakref.WeakKeyDictionary()
"""Oldest first."""


class Writes(Protocol):
    """Takes over the writes of a task that runs beside others on other machines."""

    def file(self, path: Path) -> "File":
        """The task's own opening of a file."""

    def write(self, path: Path, offset: int, data: memoryview) -> None: ...


task_writes: ContextVar[Writes | None] = ContextVar("task_writes", default=None)


def _read_at(descriptor: int, buffers: Sequence[Any], offset: int) -> int:
    if hasattr(os, "preadv"):
        return os.preadv(descriptor, buffers, offset)
    with _SEEKING, open(descriptor, "rb", closefd=False) as stream:
        stream.seek(offset)
        return sum(stream.readinto(buffer) for buffer in buffers)


def _write_at(descriptor: int, data: memoryview, offset: int) -> int:
    if hasattr(os, "pwrite"):
        return os.pwrite(descriptor, data, offset)
    with _SEEKING:
        os.lseek(descriptor, offset, os.SEEK_SET)
        return os.write(descriptor, data)


class Reopening:
    """Keeps whatever is open in cached properties, which stay behind when the object is pickled."""

    def __getstate__(self) -> dict[str, Any]:
        cls = type(self)
        return {k: v for k, v in dict(vars(self)).items() if not isinstance(getattr(cls, k, None), cached_property)}

    def close(self) -> None:
        self.__dict__ = self.__getstate__()


class _Descriptor:
    """Closes once nobody holds it, so never under a thread that is still reading."""

    def __init__(self, path: Path, flags: int) -> None:
        self.number = os.open(path, flags | getattr(os, "O_BINARY", 0), 0o666)
        self.errors: list[OSError] = []
        weakref.finalize(self, _close, self.number, self.errors)


def _close(number: int, errors: list[OSError]) -> None:
    try:
        os.close(number)
    except OSError as error:
        errors.append(error)


def flush(descriptor: int) -> None:
    """Wait until the storage has what was written. Some file systems cannot be asked."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
            raise


class File(Reopening):
    """A file that opens on first use, in whichever process that is. At a URL, it is a RemoteFile."""

    is_remote = False

    def __new__(cls, path: Path | None = None, *, writable: bool = False) -> "File":
        if cls is File and as_url(path):
            from lipgraph.io.remote.file import RemoteFile

            return super().__new__(RemoteFile)
        return super().__new__(cls)

    def __init__(self, path: Path, *, writable: bool = False) -> None:
        self.path = path.absolute()
        self.writable = writable

    @cached_property
    def _descriptor(self) -> _Descriptor:
        descriptor = _Descriptor(self.path, os.O_RDWR if self.writable else os.O_RDONLY)
        with _OPENING:
            _open_files[self] = None
            for oldest in [file for file in _open_files if not file.writable][:-MOST_OPEN]:
                oldest.close()
        return descriptor

    def __getstate__(self) -> dict[str, Any]:
        # Another machine sees only what was flushed, and this one sees the other's writes only after opening anew.
        if self.writable and "_descriptor" in vars(self):
            self.sync()
            self.close()
        return super().__getstate__()

    def sync(self) -> None:
        descriptor = self._descriptor
        flush(descriptor.number)

    def close(self) -> None:
        """Behind a write-back cache, this is where a failed write comes to light."""
        with _OPENING:
            _open_files.pop(self, None)
        vars(self).pop("size", None)
        errors = getattr(vars(self).pop("_descriptor", None), "errors", None)
        if errors and self.writable:
            raise errors[0]

    def _opened(self) -> _Descriptor:
        writes = task_writes.get() if self.writable else None
        return (writes.file(self.path) if writes else self)._descriptor

    @cached_property
    def size(self) -> int:
        """As it was when first asked for."""
        return self.path.stat().st_size

    def resize(self, size: int) -> None:
        """Create the file if need be, and keep what it holds up to `size`."""
        self.path.touch()
        os.truncate(self.path, size)

    def reserve(self, size: int) -> None:
        """Resize, and claim the blocks now: writing them is then faster, and a full disk shows before the work."""
        self.resize(size)
        # Not os.posix_fallocate, which writes to every block where the file system cannot claim them.
        if sys.platform == "linux" and sys.maxsize > 2**32:
            descriptor, libc = self._descriptor, ctypes.CDLL(None, use_errno=True)
            failed = libc.fallocate(descriptor.number, 0, ctypes.c_int64(0), ctypes.c_int64(size))
            if failed and (code := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT):
                raise OSError(code, os.strerror(code), str(self.path))

    def require(self, size: int) -> None:
        if size > self.size:
            raise EOFError(f"it has {self.size} bytes, and its header promises {size}")

    def holding(self, spans: Iterable[tuple[int, int]]) -> "File":
        """The same file, from which the bytes between each start and stop are quick to read."""
        return self

    def peek(self, offset: int, size: int) -> bytes:
        """Up to `size` bytes: fewer at the end of the file."""
        if (size := min(size, self.size - offset)) > LARGEST_UNCHECKED:
            require_to_open(4 * size, "some of its metadata is read whole")
        return self.read(offset, size).tobytes() if size > 0 else b""

    def pieces(self, offset: int, size: int) -> Iterator[bytes]:
        for start in range(offset, offset + size, PIECE):
            yield self.read(start, min(PIECE, offset + size - start)).tobytes()

    def read(self, offset: int, size: int) -> NDArray[np.uint8]:
        data = np.empty(size, np.uint8)
        self.fill(data, offset)
        return data

    def read_rows(self, offset: int, count: int, length: int, stride: int) -> NDArray[np.uint8]:
        """`count` runs of `length` bytes that start `stride` bytes apart."""
        gap = stride - length
        if gap <= GAP_WORTH_KEEPING:
            data = self.read(offset, count * stride - gap)
            return np.ndarray((count, length), np.uint8, data, strides=(stride, 1))
        rows = np.empty((count, length), np.uint8)
        batch = MOST_BUFFERS // 2 if gap <= GAP_WORTH_READING else 1
        descriptor, skipped = self._opened(), bytearray(gap if batch > 1 else 0)
        for first in range(0, count, batch):
            wanted = rows[first : first + batch]
            buffers: list[Any] = [skipped] * (2 * len(wanted) - 1)
            buffers[::2] = wanted
            if _read_at(descriptor.number, buffers, offset + first * stride) < len(wanted) * stride - gap:
                for index, row in enumerate(wanted, first):
                    self.fill(row, offset + index * stride)
        return rows

    def write(self, offset: int, data: bytes | NDArray[Any]) -> None:
        view = memoryview(data if isinstance(data, bytes) else np.ascontiguousarray(data).data).cast("B")
        if writes := task_writes.get():
            writes.write(self.path, offset, view)
        else:
            self.write_now(offset, view)

    def write_now(self, offset: int, data: memoryview) -> None:
        descriptor = self._descriptor
        while data:
            done = _write_at(descriptor.number, data, offset)
            data, offset = data[done:], offset + done

    def fill(self, data: NDArray[np.uint8], offset: int) -> None:
        descriptor, done = self._opened(), 0
        while done < len(data):
            count = _read_at(descriptor.number, [data[done:]], offset + done)
            if not count:
                raise EOFError(f"it ends before byte {offset + len(data)}")
            done += count


def close_files(paths: Iterable[Path]) -> None:
    """Close whatever File a decoder or a failure has left open at or under these paths, and ignore its errors."""
    wanted = set(paths)
    with _OPENING:
        files = list(_open_files)
    for file in files:
        if file.path in wanted or not wanted.isdisjoint(file.path.parents):
            with suppress(OSError):
                file.close()
