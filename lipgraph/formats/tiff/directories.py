"""The directories of a TIFF file, read no further than they are asked about.

tifffile makes a Python object of every tag and every offset, which is too much for thousands of pages or millions of
strips, and it only logs what is missing.
"""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lipgraph.io import ifd
from lipgraph.io.disk import File
from lipgraph.io.ifd import Encoding

MOST_ENTRIES, LOWEST_CODE = 4096, 254
_INTEGERS = {1: "B", 3: "H", 4: "I", 6: "b", 7: "B", 8: "h", 9: "i", 13: "I", 16: "Q", 17: "q", 18: "Q"}


class Table(NamedTuple):
    """Integers that stay in the file until some of them are needed."""

    position: int
    dtype: str
    length: int

    def part(self, file: File, start: int, stop: int) -> NDArray[np.int64]:
        size = np.dtype(self.dtype).itemsize
        file.require(self.position + stop * size)
        return file.read(self.position + start * size, (stop - start) * size).view(self.dtype).astype(np.int64)


Entry = tuple[int, int, int, bytes]
"""Code, type, count, and either the value or its position."""


class Directory:
    """One image file directory. Asking for a value that lies beyond the file's end raises EOFError."""

    def __init__(self, file: File, offset: int, encoding: Encoding | None = None) -> None:
        self.file, self.offset = file, offset
        self.encoding = _, pointer, counter, entry = encoding or Encoding.of(file.peek(0, 4))
        start = offset + struct.calcsize(counter)
        file.require(start)
        (length,) = struct.unpack(counter, file.peek(offset, start - offset))
        if length > MOST_ENTRIES:
            raise ValueError(f"the directory at byte {offset} claims {length} tags")
        size = length * struct.calcsize(entry)
        file.require(start + size)
        data = file.peek(start, size + struct.calcsize(pointer))
        self._all: list[Entry] = [each for each in struct.iter_unpack(entry, data[:size]) if each[1] in ifd.WORDS]
        self.entries = {each[0]: each for each in reversed(self._all) if each[2]}
        """The first of each code."""
        self.link = start + size
        """Where the offset of the following directory is stored."""
        is_linked = len(data) == size + struct.calcsize(pointer)
        self.following: int | None = struct.unpack_from(pointer, data, size)[0] if is_linked else None

    def __contains__(self, code: int) -> bool:
        return code in self.entries

    def data(self, code: int) -> bytes:
        """A value's bytes as they are stored. Empty if there is no such tag."""
        return self._data(self.entries[code]) if code in self.entries else b""

    def integers(self, code: int) -> tuple[int, ...]:
        _, type, count, _ = self.entries.get(code, (0, 0, 0, b""))
        if type not in _INTEGERS:
            return ()
        return struct.unpack(f"{self.encoding.order}{count}{_INTEGERS[type]}", self.data(code))

    def integer(self, code: int, default: int) -> int:
        return next(iter(self.integers(code)), default)

    def numbers(self, code: int) -> tuple[float, ...]:
        """Ratios, or the integers that some writers put in their place. Empty if any is not a number."""
        if code not in self.entries or self.entries[code][1] != ifd.Type.RATIONAL:
            return self.integers(code)
        ratios = list(struct.iter_unpack(self.encoding.order + "II", self.data(code)))
        return tuple(top / bottom for top, bottom in ratios) if all(bottom for _, bottom in ratios) else ()

    def table(self, code: int) -> Table | tuple[int, ...]:
        _, type, count, _ = entry = self.entries.get(code, (0, 0, 0, b""))
        if type not in _INTEGERS or (position := self._position(entry)) is None:
            return self.integers(code)
        return Table(position, f"{self.encoding.order}u{ifd.WORDS[type][0]}", count)

    def texts(self, code: int) -> list[str]:
        """Of every tag with this code that the file holds whole. Half a number would pass for another."""
        return [_decoded(self._data(entry)) for entry in self._all if entry[0] == code and not self._is_cut(entry)]

    def cut_texts(self, code: int) -> list[str]:
        """Of the others, as far as the file goes."""
        cut = (entry for entry in self._all if entry[0] == code and self._is_cut(entry))
        return [_decoded(self.file.peek(self._position(entry) or 0, _size(entry))) for entry in cut]

    def text(self, code: int) -> str:
        return next(iter(self.texts(code)), "")

    def beyond_the_end(self) -> set[int]:
        """The codes of the tags whose values the file does not hold whole."""
        return {entry[0] for entry in self._all if self._is_cut(entry)}

    def positions(self) -> list[int]:
        """Of the directory, and of the values that lie outside it."""
        return [self.offset, *filter(None, map(self._position, self._all))]

    def _position(self, entry: Entry) -> int | None:
        return struct.unpack(self.encoding.pointer, entry[3])[0] if _size(entry) > len(entry[3]) else None

    def _is_cut(self, entry: Entry) -> bool:
        return (self._position(entry) or 0) + _size(entry) > self.file.size

    def _data(self, entry: Entry) -> bytes:
        if (position := self._position(entry)) is None:
            return entry[3][: _size(entry)]
        self.file.require(position + _size(entry))
        return self.file.peek(position, _size(entry))


def first_directory(file: File) -> Directory:
    encoding = Encoding.of(file.peek(0, 4))
    size = struct.calcsize(encoding.pointer)
    file.require(2 * size)
    if not (offset := struct.unpack(encoding.pointer, file.peek(size, size))[0]):
        raise EOFError("its first directory was never written")
    return Directory(file, offset, encoding)


def is_other_data(file: File, offset: int, encoding: Encoding) -> bool:
    """Whether the bytes there are no directory, nor the start of one that is cut off. Its first tags will tell."""
    counted, each = struct.calcsize(encoding.counter), struct.calcsize(encoding.entry)
    if len(data := file.peek(offset, counted + 8 * each)) < counted:
        return False
    (length,) = struct.unpack_from(encoding.counter, data)
    entries = list(
        struct.iter_unpack(encoding.entry, data[counted:][: min(length, (len(data) - counted) // each) * each])
    )
    sound = sum(code >= LOWEST_CODE and type in ifd.WORDS for code, type, _, _ in entries)
    return not 0 < length <= MOST_ENTRIES or 2 * sound < len(entries)


def _size(entry: Entry) -> int:
    word, words = ifd.WORDS[entry[1]]
    return entry[2] * word * words


def _decoded(data: bytes) -> str:
    try:
        return data.decode().strip("\0 \r\n\t\ufeff")
    except UnicodeDecodeError:
        return data.decode("latin-1").strip("\0 \r\n\t")
