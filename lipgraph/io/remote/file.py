"""A File at a URL, which is read by ranges."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from lipgraph.io.disk import File
from lipgraph.io.remote.service import PIECE, Span
from lipgraph.io.url import Url

_BLOCK, _BLOCKS_KEPT = 1 << 16, 128
"""Headers and tables are read a few bytes at a time, so small reads fetch whole blocks, and these are kept."""
_GAP_WORTH_FETCHING = 1 << 15
"""Fewer bytes than this between two ranges cost less than another request."""


def _merged(spans: Iterable[Span]) -> list[Span]:
    """Spans that cover these. Neighbours are joined up to a size that still leaves several to fetch at once."""
    joined: list[Span] = []
    for start, stop in sorted(spans):
        if joined and start - joined[-1][1] <= _GAP_WORTH_FETCHING and stop - joined[-1][0] <= PIECE // 4:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        else:
            joined.append((start, stop))
    return joined


def _block(url: Url, size: int, number: int) -> bytes:
    return url.service.read_spans(url, [(number * _BLOCK, min(size, (number + 1) * _BLOCK))])[0]


class RemoteFile(File):
    is_remote = True

    def __init__(self, path: Url, *, writable: bool = False) -> None:
        super().__init__(path)
        self.url = path
        self._starts: list[int] = []
        self._held: list[bytes] = []
        self._made_from: RemoteFile | None = None

    @cached_property
    def size(self) -> int:
        if (facts := self.url.facts) is None:
            raise FileNotFoundError(2, "no such file", str(self.url))
        return facts.size or 0

    @cached_property
    def _blocks(self) -> Callable[[int], bytes]:
        return lru_cache(_BLOCKS_KEPT)(partial(_block, self.url, self.size))

    def holding(self, spans: Iterable[Span]) -> "RemoteFile":
        inside = ((start, min(stop, self.size)) for start, stop in spans if start < min(stop, self.size))
        wanted = _merged(span for span in inside if self._at_hand(*span) is None)
        file = RemoteFile(self.url)
        file._starts, file._held = [start for start, _ in wanted], self.url.service.read_spans(self.url, wanted)
        file._made_from = self
        return file

    def _at_hand(self, start: int, stop: int) -> memoryview | None:
        index = bisect_right(self._starts, start) - 1
        if index >= 0 and stop <= (first := self._starts[index]) + len(self._held[index]):
            return memoryview(self._held[index])[start - first : stop - first]
        return self._made_from._at_hand(start, stop) if self._made_from else None

    def read_rows(self, offset: int, count: int, length: int, stride: int) -> NDArray[np.uint8]:
        if stride - length <= _GAP_WORTH_FETCHING and stride <= 4 * length:
            data = self.read(offset, (count - 1) * stride + length)
            return np.ndarray((count, length), np.uint8, data, strides=(stride, 1))
        rows, batch = np.empty((count, length), np.uint8), max(1, PIECE // min(stride, length + _GAP_WORTH_FETCHING))
        for first in range(0, count, batch):
            starts = range(offset + first * stride, offset + min(count, first + batch) * stride, stride)
            file = self if self._held else self.holding((start, start + length) for start in starts)
            for row, start in zip(rows[first:], starts, strict=False):
                file.fill(row, start)
        return rows

    def fill(self, data: NDArray[np.uint8], offset: int) -> None:
        if (stop := offset + len(data)) > self.size:
            raise EOFError(f"it ends before byte {stop}")
        if (held := self._at_hand(offset, stop)) is not None:
            data[:] = np.frombuffer(held, np.uint8)
        elif len(data) <= _BLOCK:
            blocks = b"".join(map(self._blocks, range(offset // _BLOCK, -(-stop // _BLOCK))))
            data[:] = np.frombuffer(blocks[offset % _BLOCK :][: len(data)], np.uint8)
        else:
            spans = [(start, min(start + PIECE // 4, stop)) for start in range(offset, stop, PIECE // 4)]
            for (start, end), piece in zip(spans, self.url.service.read_spans(self.url, spans), strict=True):
                data[start - offset : end - offset] = np.frombuffer(piece, np.uint8)
