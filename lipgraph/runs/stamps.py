"""Telling whether files have changed, by their sizes and times."""

import hashlib
import os
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Self

from lipgraph.errors import LipgraphError, UsageError
from lipgraph.io.url import ZARR_MARKS, Url, as_url
from lipgraph.runs.sidecars import sidecars_of

DOWNLOAD_PREFIX = "lipgraph-download-"
"""Of the folders with copies of URLs. The URL is watched in their place."""


def stamp(path: Path) -> int:
    """A number that changes if the file, or any in the folder, is written, replaced, renamed, added or removed."""
    found = _facts_at(url) if (url := as_url(path)) else _facts(os.path.realpath(path), set())
    facts = (repr(fact).encode() for fact in found)
    # A sum, since a folder may list its millions of files in any order.
    return sum(int.from_bytes(hashlib.sha256(fact).digest()) for fact in facts)


def _facts_at(url: Url) -> Iterator[tuple[object, ...]]:
    """Of a Zarr that cannot be listed, only the description is watched."""
    if not url.is_dir():
        yield url, url.service.facts([url])
        return
    if url.is_s3 and not any((url / mark).is_file() for mark in ZARR_MARKS):
        yield from ((url, *each) for each in url.service.objects(url, deep=False) if each[1])
        return
    if url.is_s3:
        from lipgraph.runs.outputs.zarr_prefixes import ZarrPrefix

        with suppress(PermissionError):
            yield from ((url, *each) for each in ZarrPrefix(url).published())
            return
    yield url, url.service.facts([url / name for name in (*ZARR_MARKS, ".zattrs")])


def _facts(path: str, linked: set[str]) -> Iterator[tuple[object, ...]]:
    try:
        if not os.path.isdir(path):  # noqa: PTH112
            # No inode numbers, which FAT and many FUSE mounts make up anew. A program cannot set ctime back.
            status = os.stat(path)  # noqa: PTH116
            yield path, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            return
        with os.scandir(path) as entries:
            for entry in entries:
                if entry.name.startswith((".lipgraph-", ".DS_Store")):
                    continue
                if not entry.is_symlink():
                    yield from _facts(entry.path, linked)
                elif (real := os.path.realpath(entry.path)) not in linked:
                    linked.add(real)
                    yield from _facts(real, linked)
    except OSError as error:
        yield path, error.errno


class InputChanged(LipgraphError):
    """What was read may be part old and part new."""


class InputWatch:
    """Remembers how each input was when it was first added."""

    def __init__(self) -> None:
        self._stamps: dict[Path, int] = {}
        self._next_look = 0.0

    @property
    def paths(self) -> list[Path]:
        return list(self._stamps)

    def add(self, paths: Iterable[Path], *, sidecars: bool = False) -> None:
        for path in (each.absolute() for each in paths):
            for each in (path, *(sidecars_of(path) if sidecars else ())):
                if each not in self._stamps and not each.parent.name.startswith(DOWNLOAD_PREFIX):
                    self._stamps[each] = stamp(each)

    def change(self, may_go: Container[Path] = ()) -> str:
        """What has happened to the first input that is no longer as it was. Empty if there is none."""
        for path, before in self._stamps.items():
            if stamp(path) == before:
                continue
            if as_url(path) or os.path.exists(path):  # noqa: PTH110
                return f"{path} changed"
            if path not in may_go:
                return f"{path} was moved or deleted"
        return ""

    def change_if_due(self, share: float, *, quick: float = 0, may_go: Container[Path] = ()) -> str:
        """A large Zarr or a URL is slow to look at. Looks of over `quick` seconds get only this share of the time."""
        if (start := monotonic()) < self._next_look:
            return ""
        if not (change := self.change(may_go)) and (taken := monotonic() - start) > quick:
            self._next_look = start + taken / share
        return change

    def check(self) -> None:
        if change := self.change():
            raise InputChanged(f"{change} during the run, so nothing was written")

    @contextmanager
    def checking(self) -> Iterator[Self]:
        """Checks on leaving. A change also explains an input that looks damaged."""
        try:
            yield self
        except UsageError:
            self.check()
            raise
        self.check()
