"""The HEIF container: a list of items, each with its properties and its links to others."""

import struct
from collections.abc import Iterator, Sequence
from io import BytesIO
from itertools import accumulate
from typing import NamedTuple

from lipgraph.formats.common.boxes import Box, box, boxes
from lipgraph.io.ifd import Read

PLAIN = bytes(4)
"""Version 0 and no flags."""
ESSENTIAL = (b"av1C", b"irot", b"imir", b"clap")


class Item(NamedTuple):
    kind: bytes
    media_type: bytes
    properties: list[tuple[bytes, bytes]]
    links: dict[bytes, list[int]]
    extents: list[tuple[int, int]]
    """The offset and the size of each piece of its data."""

    def property(self, kind: bytes, prefix: bytes = b"") -> bytes:
        """Empty if it has none of this kind that starts so."""
        return next((data for each, data in self.properties if each == kind and data.startswith(prefix)), b"")

    def data(self, read: Read) -> bytes:
        return b"".join(read(*extent) for extent in self.extents)


class Container(NamedTuple):
    boxes: list[Box]
    items: dict[int, Item]
    primary: int

    def linked(self, link: bytes, number: int) -> list[Item]:
        """The items with this kind of link to one."""
        return [item for item in self.items.values() if number in item.links.get(link, ())]


class _Fields(BytesIO):
    """The content of a box that starts with a version and flags."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self.version, self.flags = self.number(1), self.number(3)

    def number(self, size: int) -> int:
        if len(data := self.read(size)) < size:
            raise ValueError("its list of items is cut short")
        return int.from_bytes(data)


def parse(read: Read, size: int) -> Container:
    """Raises EOFError if an item lies beyond `size`."""
    outer = list(boxes(read, 0, size))
    meta = next((each for each in outer if each.kind == b"meta"), None)
    if meta is None or meta.end > size:
        raise EOFError("it has no whole list of items")
    parts = {each.kind: each for each in boxes(read, meta.start + len(PLAIN), meta.end)}
    if missing := {b"pitm", b"iinf", b"iloc", b"iprp"} - parts.keys():
        raise ValueError(f"it has no {min(missing).decode()} box")
    items = dict(_items(read, parts[b"iinf"]))
    inline = parts[b"idat"].start if b"idat" in parts else 0
    for number, offset, length in _extents(_Fields(parts[b"iloc"].content(read)), inline):
        if number in items:
            if offset + length > size and items[number].kind not in (b"Exif", b"mime"):
                raise EOFError(f"it has {size} bytes, and its header promises {offset + length}")
            items[number].extents.append((offset, length or size - offset))
    _add_properties(read, parts[b"iprp"], items)
    if b"iref" in parts:
        _add_links(read, parts[b"iref"], items)
    return Container(outer, items, int.from_bytes(parts[b"pitm"].content(read)[len(PLAIN) :]))


def heading(brands: bytes, items: Sequence[Item]) -> bytes:
    """The start of a file whose items are numbered from 1, and whose data follow in order. The first is primary."""
    sizes = [sum(size for _, size in item.extents) for item in items]
    properties = list(dict.fromkeys(each for item in items for each in item.properties))
    entries, associations, links = [], [], []
    for number, item in enumerate(items, 1):
        names = b"\0" + (item.media_type and item.media_type + b"\0")
        entries.append(box(b"infe", struct.pack(">B3xH2x4s", 2, number, item.kind), names))
        if indices := [properties.index(each) + 1 | 0x80 * (each[0] in ESSENTIAL) for each in item.properties]:
            associations.append(number.to_bytes(2) + bytes([len(indices), *indices]))
        links += [box(kind, struct.pack(f">{len(to) + 2}H", number, len(to), *to)) for kind, to in item.links.items()]

    def for_data_at(start: int) -> bytes:
        places = enumerate(zip(accumulate(sizes, initial=start), sizes, strict=False), 1)
        table = [struct.pack(">HHHII", number, 0, 1, *place) for number, place in places]
        meta = [
            box(b"hdlr", PLAIN, bytes(4), b"pict", bytes(13)),
            box(b"pitm", PLAIN, (1).to_bytes(2)),
            box(b"iloc", PLAIN, b"\x44\0", len(items).to_bytes(2), *table),
            box(b"iinf", PLAIN, len(items).to_bytes(2), *entries),
            *[box(b"iref", PLAIN, *links)] * bool(links),
            box(
                b"iprp",
                box(b"ipco", *(box(*each) for each in properties)),
                box(b"ipma", PLAIN, len(associations).to_bytes(4), *associations),
            ),
        ]
        return box(b"ftyp", brands) + box(b"meta", PLAIN, *meta) + (8 + sum(sizes)).to_bytes(4) + b"mdat"

    return for_data_at(len(for_data_at(0)))


def _items(read: Read, listing: Box) -> Iterator[tuple[int, Item]]:
    for entry in boxes(read, listing.start + (8 if any(read(listing.start, 1)) else 6), listing.end):
        fields = _Fields(entry.content(read))
        number, _, kind = fields.number(4 if fields.version > 2 else 2), fields.number(2), fields.read(4)
        yield number, Item(kind, (fields.read() + b"\0").split(b"\0")[1], [], {}, [])


def _extents(fields: _Fields, inline: int) -> Iterator[tuple[int, int, int]]:
    """Each item's number, with the offset and size of a piece. `inline` is where those inside the meta box start."""
    (offset_size, length_size), (base_size, index_size) = divmod(fields.number(1), 16), divmod(fields.number(1), 16)
    width = 4 if fields.version > 1 else 2
    for _ in range(fields.number(width)):
        number, method, _ = fields.number(width), fields.number(2 if fields.version else 0) & 15, fields.number(2)
        base = fields.number(base_size) + (inline if method else 0)
        for _ in range(min(fields.number(2), 0xFFFF if offset_size + length_size else 1)):
            fields.number(index_size if fields.version else 0)
            yield number, base + fields.number(offset_size), fields.number(length_size)


def _add_properties(read: Read, holder: Box, items: dict[int, Item]) -> None:
    listing, *maps = boxes(read, holder.start, holder.end)
    properties = [(each.kind, each.content(read)) for each in boxes(read, listing.start, listing.end)]
    for fields in (_Fields(each.content(read)) for each in maps if each.kind == b"ipma"):
        size, mask = (2, 0x7FFF) if fields.flags & 1 else (1, 0x7F)
        for _ in range(fields.number(4)):
            item = items.get(fields.number(4 if fields.version else 2))
            indices = [fields.number(size) & mask for _ in range(fields.number(1))]
            if item:
                item.properties.extend(properties[index - 1] for index in indices if 0 < index <= len(properties))


def _add_links(read: Read, holder: Box, items: dict[int, Item]) -> None:
    width = 4 if any(read(holder.start, 1)) else 2
    for link in boxes(read, holder.start + len(PLAIN), holder.end):
        fields = _Fields(PLAIN + link.content(read))
        if item := items.get(fields.number(width)):
            item.links.setdefault(link.kind, []).extend(fields.number(width) for _ in range(fields.number(2)))
