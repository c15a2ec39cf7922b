"""Reading part of a shard at a URL. Zarr would ask for the index each time, and then for one chunk after another."""

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from lipgraph.formats.zarr.remote import UrlStore
from lipgraph.io.disk import File
from lipgraph.io.remote.file import RemoteFile
from lipgraph.io.remote.service import Span
from lipgraph.io.url import Url

_INDEXES_KEPT = 16
_INDEX_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]


class Shards:
    """Of one array. Any whose index is not stored in the usual way is left to Zarr."""

    def __init__(self, url: Url, array: Any) -> None:
        self._url, self._array = url, array
        self._counts = tuple(shard // chunk for shard, chunk in zip(array.shards, array.chunks, strict=True))
        layout = array.metadata.codecs[0].to_dict()["configuration"]
        codecs = list(layout["index_codecs"])
        self._is_usual = len(array.metadata.codecs) == 1 and codecs in (_INDEX_CODECS, _INDEX_CODECS[:1])
        length, is_last = 16 * prod(self._counts) + 4 * (len(codecs) - 1), layout["index_location"] != "start"
        self._indexed = lru_cache(_INDEXES_KEPT)(partial(_indexed, url, length, is_last))

    def holding(self, box: Sequence[slice]) -> Any:
        """The array, with the chunks that the box touches at hand: fetched side by side, and neighbours as one."""
        if not self._is_usual:
            return self._array
        held: dict[str, File] = {}
        for parts in product(*map(_by_shard, box, self._array.chunks, self._counts)):
            place, inner = zip(*parts, strict=True)
            key = self._array.metadata.encode_chunk_key(place)
            is_whole = tuple(cut.stop - cut.start for cut in inner) == self._counts
            if not is_whole and (indexed := self._indexed(key)):
                file, index = indexed
                held[key] = file.holding(_spans(index.reshape(*self._counts, 2)[inner]))
        store = zarr.storage.StorePath(UrlStore(self._url, read_only=True, held=held))
        return zarr.Array(zarr.AsyncArray(self._array.metadata, store, self._array.config))


def _by_shard(cut: slice, chunk: int, count: int) -> list[tuple[int, slice]]:
    """Along one axis: each shard that is touched, and which of its chunks."""
    first, stop = cut.start // chunk, -(-cut.stop // chunk)
    shards = range(first // count, -(-stop // count))
    return [(shard, slice(max(first - shard * count, 0), min(stop - shard * count, count))) for shard in shards]


def _indexed(array: Url, length: int, is_last: bool, key: str) -> tuple[RemoteFile, NDArray[np.uint64]] | None:
    """The shard with its index at hand, and the numbers in that. None if it is absent, or too short."""
    facts = (url := array / key).facts
    if not facts or (facts.size or 0) < length:
        return None
    file = RemoteFile(url)
    start = (file.size - length) * is_last
    file = file.holding([(start, start + length) if facts.has_ranges else (0, file.size)])
    return file, file.read(start, length // 16 * 16).view("<u8")


def _spans(entries: NDArray[np.uint64]) -> list[Span]:
    """That of an absent chunk lies beyond the end."""
    return [(offset, offset + length) for offset, length in entries.reshape(-1, 2).tolist()]
