"""Getting an output onto the disk before it takes its name, so that a power cut cannot leave a hollow one."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from threading import Event

from lipgraph.io.disk import flush

_INTERVAL = 0.02
_LARGE = 2**23
_AT_ONCE = 16
"""Files that are synced together, so that one commit of the file system's journal serves them all."""


def sync(*paths: Path) -> None:
    """Files, or folders with all that is in them."""
    for path in paths:
        if path.is_dir():
            _sync_folder(path)
        else:
            _sync_file(path)


def _sync_folder(root: Path) -> None:
    from concurrent.futures import ThreadPoolExecutor

    def sync_if_there(file: Path) -> None:
        with suppress(FileNotFoundError):  # A writer that is still at work may have renamed it.
            _sync_file(file)

    files = (Path(folder, name) for folder, _, names in os.walk(root) for name in names)
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        while some := list(islice(files, 16 * _AT_ONCE)):
            list(pool.map(sync_if_there, some))
    for folder, _, _ in os.walk(root):
        sync_names(Path(folder))


def _sync_file(path: Path) -> None:
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        flush(descriptor)
    finally:
        os.close(descriptor)


def sync_names(folder: Path) -> None:
    """Windows cannot open a folder, and nor can a user who may only write in it."""
    with suppress(PermissionError):
        _sync_file(folder)


@contextmanager
def writing_back(file: Path) -> Iterator[None]:
    """Meanwhile, sync a large file again and again, so that little is left for `sync` to wait for.

    Only starting the writes is not enough: they would pile up in the cache of the drive, or of a virtual disk's host.
    """
    if sys.platform != "linux" or not file.is_file() or file.stat().st_size < _LARGE:
        yield
        return
    from concurrent.futures import ThreadPoolExecutor

    done = Event()

    def write_back(descriptor: int) -> None:
        synced = None
        while not done.wait(_INTERVAL):
            if (changed := os.fstat(descriptor).st_mtime_ns) != synced:
                flush(descriptor)
                synced = changed

    with file.open("rb") as stream, ThreadPoolExecutor(1, "lipgraph-write-back") as pool:
        syncing = pool.submit(write_back, stream.fileno())
        try:
            yield
        finally:
            done.set()
    syncing.result()  # The system reports a failed write only once, so `sync` would not hear of it.
