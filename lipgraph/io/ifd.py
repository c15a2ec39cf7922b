"""TIFF's image file directories, which EXIF uses too.

tifffile reads images. It cannot write EXIF, nor describe tiles that other processes have written, and this can.
"""

import struct
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike


class Type(IntEnum):
    BYTE = 1
    ASCII = 2
    SHORT = 3
    LONG = 4
    RATIONAL = 5
    UNDEFINED = 7
    DOUBLE = 12
    LONG8 = 16


# By type number: the bytes in a word, and the words in a value.
WORDS = {
    **dict.fromkeys((1, 2, 6, 7, 129), (1, 1)),
    **dict.fromkeys((3, 8), (2, 1)),
    **dict.fromkeys((4, 9, 11, 13), (4, 1)),
    **dict.fromkeys((5, 10), (4, 2)),
    **dict.fromkeys((12, 16, 17, 18), (8, 1)),
}
CLASSIC_LIMIT = 2**32
"""Where the offsets of a file that is no BigTIFF end."""
SIGNATURE = rb"II[*+]\0|MM\0[*+]"
Read = Callable[[int, int], bytes]
"""Gives the bytes at an offset, of a size."""
EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965
BRANCHES = {0: (EXIF, GPS), EXIF: (INTEROPERABILITY,)}


class Field(NamedTuple):
    """The value of one tag."""

    type: int
    data: bytes
    """Little-endian, whatever the file's order."""
    position: int = 0
    """Where the value lay in the file that it was read from."""

    @classmethod
    def of(cls, type: Type, values: ArrayLike) -> "Field":
        return cls(type, np.asarray(values, f"<u{WORDS[type][0]}").tobytes())

    @classmethod
    def text(cls, text: str) -> "Field":
        return cls(Type.ASCII, text.encode() + b"\0")

    @classmethod
    def ratio(cls, value: float) -> "Field":
        largest = 2**32 - 1
        if value >= largest or value == int(value):
            return cls.of(Type.RATIONAL, (min(value, largest), 1))
        from fractions import Fraction

        fraction = Fraction(value).limit_denominator(max(1, int(largest / (value + 1))))
        return cls.of(Type.RATIONAL, fraction.as_integer_ratio())

    @property
    def integer(self) -> int:
        return int.from_bytes(self.data[: WORDS[self.type][0]], "little")


Directory: TypeAlias = "Mapping[int, Field | Directory]"


def byte_order(signature: bytes) -> str:
    return {b"II": "<", b"MM": ">"}[signature[:2]]


class Encoding(NamedTuple):
    """How a file stores an offset, the length of a directory, and one of its entries, as formats for `struct`."""

    order: str
    pointer: str
    counter: str
    entry: str

    @classmethod
    def of(cls, head: bytes) -> "Encoding":
        order = byte_order(head)
        codes = ("Q", "Q", "HHQ8s") if b"+" in head[2:4] else ("I", "H", "HHI4s")
        return cls(order, *(order + code for code in codes))


def reader_of(data: bytes | memoryview) -> Read:
    return lambda offset, size: bytes(data[offset : offset + size])


def parse(read: Read, wanted: Container[int], start: int | None = None) -> Directory:
    """The wanted tags of a directory (the first by default). Broken tags are left out."""
    head = read(0, 16)
    order, *formats = Encoding.of(head)
    pointer, counter, entry = map(struct.Struct, formats)

    def directory(offset: int, parent: int) -> Directory:
        found: dict[int, Field | Directory] = {}
        (length,) = counter.unpack(read(offset, counter.size))
        table = read(offset + counter.size, min(length, 4096) * entry.size)
        for index, (code, type, count, value) in enumerate(entry.iter_unpack(table)):
            if type not in WORDS or not (parent or code in wanted):
                continue
            word, words = WORDS[type]
            size, (position,) = count * word * words, pointer.unpack(value)
            if size <= pointer.size:
                position = offset + counter.size + (index + 1) * entry.size - pointer.size
            data = read(position, size)
            if len(data) == size:
                field = Field(type, np.frombuffer(data, f"{order}u{word}").astype(f"<u{word}").tobytes(), position)
                with suppress(struct.error):
                    found[code] = directory(field.integer, code) if code in BRANCHES.get(parent, ()) else field
        return found

    return directory(pointer.unpack_from(head, pointer.size)[0] if start is None else start, 0)


def file_header(first: int, *, big: bool) -> bytes:
    return struct.pack("<2sHHHQ", b"II", 43, 8, 0, first) if big else struct.pack("<2sHI", b"II", 42, first)


def serialise(
    directory: Directory, offset: int, *, big: bool, following: int = 0, repeated: Sequence[tuple[int, Field]] = ()
) -> bytes:
    """A directory and its values, to be placed at an even `offset`, linked to the directory at `following`.

    Each `repeated` entry follows the directory's own one with the same code.
    """
    entries = sorted([*directory.items(), *repeated], key=lambda entry: entry[0])
    pointer, counter = struct.Struct("<Q" if big else "<I"), struct.Struct("<Q" if big else "<H")
    table, values = bytearray(counter.pack(len(entries))), bytearray()
    start = offset + counter.size + len(entries) * (4 + 2 * pointer.size) + pointer.size
    for code, field in entries:
        if not isinstance(field, Field):
            position = start + len(values)
            values += serialise(field, position, big=big)
            field = Field.of(Type.LONG8 if big else Type.LONG, position)
        word, words = WORDS[field.type]
        table += struct.pack("<HH", code, field.type) + pointer.pack(len(field.data) // (word * words))
        if len(field.data) <= pointer.size:
            table += field.data.ljust(pointer.size, b"\0")
        else:
            table += pointer.pack(start + len(values))
            values += field.data + bytes(len(field.data) % 2)
    return bytes(table + pointer.pack(following) + values)
