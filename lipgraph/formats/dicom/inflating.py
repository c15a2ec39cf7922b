"""Reading a deflated data set as if it lay in its file as it is."""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lipgraph.io.disk import PIECE


class Inflated(io.RawIOBase):
    """A deflated data set, a piece at a time. Going back further than the last piece starts again."""

    def __init__(self, stream: Any, start: int) -> None:
        self._stream, self._start, self._position = stream, start, 0
        self._rewind()

    def _rewind(self) -> None:
        self._stream.seek(self._start)
        self._inflater, self._held, self._first = zlib.decompressobj(-zlib.MAX_WBITS), b"", 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + self._position * (whence == io.SEEK_CUR)
        return self._position

    def read(self, size: int = -1) -> bytes:
        if self._position < self._first:
            self._rewind()
        data = bytearray()
        while len(data) < size:
            start = self._position - self._first
            if part := self._held[start : start + size - len(data)]:
                data += part
                self._position += len(part)
            elif not self._advance():
                break
        return bytes(data)

    def _advance(self) -> bool:
        packed = b"" if self._inflater.eof else self._inflater.unconsumed_tail or self._stream.read(PIECE // 16)
        piece, kept = self._inflater.decompress(packed, PIECE // 8), self._held[-16:]
        self._first += len(self._held) - len(kept)
        self._held = kept + piece
        return bool(packed or piece)


@contextmanager
def opened(path: Path, deflated_from: int | None) -> Iterator[Any]:
    """The stream in which the offsets of elements count."""
    with path.open("rb") as stream:
        yield stream if deflated_from is None else Inflated(stream, deflated_from)
