"""The right to write a Zarr in a bucket. A lock keeps this machine's runs away, and an object there all others."""

import hashlib
import json
import os
import socket
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from lipgraph.errors import UsageError
from lipgraph.io.remote.service import wait
from lipgraph.io.url import TransferError, Url
from lipgraph.runs.outputs.locks import FolderLock
from lipgraph.runs.outputs.zarr_folders import parsed

LEASE = ".lipgraph-lease"
_RENEWAL, _SECONDS = 20, 120


def stand_in(url: Url, parent: Path | None = None) -> Path:
    """A local name that is the same for each run of this user to this URL, so that one finds what another left."""
    if parent is None:
        user = os.getuid() if hasattr(os, "getuid") else 0
        (parent := Path(tempfile.gettempdir(), f"lipgraph-{user}")).mkdir(0o700, exist_ok=True)
        if parent.lstat().st_uid != user:
            raise UsageError(f"{parent} belongs to another user; name another temporary folder in TMPDIR")
    return parent / hashlib.sha256(str(url).encode()).hexdigest()


class Lease:
    """Held, and renewed, from its making until `close`."""

    def __init__(self, prefix: Url, work: str | None = None) -> None:
        """`work` is what the run would resume."""
        self._prefix, self._url, self._writing = prefix, prefix / LEASE, threading.Lock()
        folder = stand_in(self._url)
        try:
            self._lock = FolderLock(folder)
        except BlockingIOError:
            raise UsageError(f"{prefix}: another run is writing this output") from None
        # A holder of this name has ended, or else this run would not have got the lock.
        self._holder = hashlib.sha256(f"{socket.gethostname()} {folder}".encode()).hexdigest()
        try:
            self._take(work)
        except BaseException:
            self._lock.remove()
            raise
        self._ended = threading.Event()
        self._renewing = threading.Thread(target=self._keep, daemon=True)
        self._renewing.start()

    def _take(self, work: str | None) -> None:
        """Of two runs that find the same lease, the store lets only one replace it."""
        (facts,) = self._url.service.facts([self._url])
        before = self._unclaimed() if facts else {}
        self.work = work if (before.get("work"), before.get("holder")) == (work, self._holder) else None
        """That to which the drafts under the prefix belong, if it is this run's."""
        try:
            self._write(_SECONDS, **{"IfMatch": facts.version} if facts else {"IfNoneMatch": "*"})
        except (TransferError, FileNotFoundError):  # Another run was quicker, or the store knows no conditions.
            self._unclaimed()
            self._write()

    def _unclaimed(self) -> dict[str, Any]:
        found = self._read()
        if found.get("holder") != self._holder and (left := found.get("until", 0) - time.time()) > 0:
            raise UsageError(f"{self._prefix}: another run is writing this output; if it was killed, wait {left:.0f} s")
        return found

    def _read(self) -> dict[str, Any]:
        try:
            return parsed(self._url.read_bytes())
        except FileNotFoundError:
            return {}

    def _write(self, seconds: float = _SECONDS, **conditions: str) -> None:
        with self._writing:
            content = {"holder": self._holder, "work": self.work, "until": time.time() + seconds}
            wait(self._url.bucket.put(self._url, json.dumps(content).encode(), **conditions))

    def begin(self, work: str) -> None:
        self.work = work
        self._write()

    def _keep(self) -> None:
        while not self._ended.wait(_RENEWAL):
            with suppress(TransferError, OSError):
                if self.is_held():
                    self._write()

    def is_held(self) -> bool:
        """After a long silence, another machine may have taken it."""
        return self._read().get("holder") == self._holder

    def close(self, *, keep_work: bool = False) -> None:
        """With `keep_work` it stays there, expired, to tell a later run whose drafts these are."""
        self._ended.set()
        with ExitStack() as stack, suppress(TransferError, OSError):  # It also runs out by itself.
            stack.callback(self._lock.remove)
            self._renewing.join()
            if not self.is_held():
                return
            if keep_work:
                self._write(0)
            else:
                wait(self._url.bucket.remove(self._url))
