"""The store of a Zarr node at a URL.

One that is written describes itself in a draft, which no reader looks for, and names its chunks unlike those of the
array that it is to replace. So the old node stays whole until the draft takes the place of its description.
"""

import asyncio
import json
from collections.abc import AsyncIterator, Coroutine, Iterable, Mapping
from contextlib import suppress
from typing import Any

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from lipgraph.io.disk import File
from lipgraph.io.remote.service import start, wait
from lipgraph.io.url import ZARR_MARKS, Url

DRAFTS = {"zarr.json": "zarr.draft", "METADATA.ome.xml": "METADATA.ome.draft"}
"""What each description is called until it is published."""
OF_VERSION_2 = (".zarray", ".zgroup", ".zattrs", ".zmetadata")
SLASHED = r"c(/\d+)*"


def write_draft(description: Url, data: bytes) -> None:
    wait(description.bucket.put(description.with_name(DRAFTS[description.name]), data))


def forget_draft(node: Url) -> None:
    wait(node.bucket.remove(node / DRAFTS["zarr.json"]))


def unused_key_encoding(array: Url) -> dict[str, str]:
    """Chunks are named c/0/0, or else c.0.0. Zarr 3 requires readers to know both."""
    with suppress(FileNotFoundError, ValueError):
        if chunk_names("zarr.json", json.loads((array / "zarr.json").read_bytes())) == SLASHED:
            return {"name": "default", "separator": "."}
    return {"name": "default", "separator": "/"}


def chunk_names(name: str, description: Any) -> str | None:
    """A regular expression for the chunks of the node that has this description in a file of this name."""
    encoding = description.get("chunk_key_encoding") if isinstance(description, dict) else None
    encoding = {"name": encoding} if isinstance(encoding, str) else encoding or {}
    if name == ".zarray" or encoding.get("name") == "v2":
        return r"\d+([./]\d+)*"
    if encoding.get("name") != "default":
        return None
    return r"c(\.\d+)*" if encoding.get("configuration", {}).get("separator") == "." else SLASHED


async def _done(request: Coroutine[Any, Any, Any]) -> Any:
    """Zarr has an event loop of its own."""
    return await asyncio.wrap_future(start(request))


class UrlStore(Store):
    supports_writes = supports_deletes = True
    supports_listing = False

    def __init__(self, url: Url, *, read_only: bool, held: Mapping[str, File] | None = None) -> None:
        """`held` are shards of which the parts that will be asked for have been fetched."""
        super().__init__(read_only=read_only)
        self.url, self._service, self._held = url, url.service, held or {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UrlStore) and (self.url, self.read_only) == (other.url, other.read_only)

    def __repr__(self) -> str:
        return str(self.url)

    def _place(self, key: str) -> Url:
        return self.url / (key if self.read_only else DRAFTS.get(key, key))

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key in OF_VERSION_2 and not self.read_only:
            return None
        if isinstance(byte_range, RangeByteRequest):
            part = slice(byte_range.start, byte_range.end)
        elif isinstance(byte_range, OffsetByteRequest):
            part = slice(byte_range.offset, None)
        else:
            part = byte_range and slice(-byte_range.suffix, None)
        if part and (shard := self._held.get(key)):
            first, stop, _ = part.indices(shard.size)
            return prototype.buffer.from_bytes(shard.read(first, stop - first).tobytes())
        try:
            return prototype.buffer.from_bytes(await _done(self._service.get(self._place(key), part)))
        except FileNotFoundError:
            return None
        except PermissionError:
            # A chunk that is refused must not pass for an empty one.
            if key in (*ZARR_MARKS, *OF_VERSION_2):
                return None
            raise

    def get_ranges(self, key: str, *ranges: Any, **options: Any) -> Any:
        """Later releases of Zarr join ranges across wider gaps than were fetched, and so would fetch them again."""
        unjoined = {"max_coalesced_bytes": 0} if key in self._held else {}
        return super().get_ranges(key, *ranges, **options | unjoined)  # type: ignore[misc, unused-ignore]

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]) -> Any:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._service.facts, [self._place(key)]) != [None]

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()
        await _done(self.url.bucket.put(self._place(key), value.to_bytes()))

    async def delete(self, key: str) -> None:
        self._check_writable()
        await _done(self.url.bucket.remove(self._place(key)))

    def list(self) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError
