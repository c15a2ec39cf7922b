"""EXIF blocks: what they say about orientation, and how they move between formats."""

import struct

from lipgraph.io import ifd
from lipgraph.io.ifd import Directory, Field, Type
from lipgraph.io.metadata import Resolution

PREFIX = b"Exif\0\0"
WIDTH, HEIGHT, ORIENTATION, PIXELS_ACROSS, PIXELS_DOWN = 256, 257, 274, 40962, 40963
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
RESOLUTION = frozenset({X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT})
SENSOR_RESOLUTION, TRANSPOSING = (41486, 41487), range(5, 9)
# The tags of the main directory that describe the photograph, not the way in which its pixels are stored.
DESCRIPTIVE = frozenset(
    {269, 270, 271, 272, 305, 306, 315, 316, 18246, 18249, 33432, *range(40091, 40096), ifd.EXIF, ifd.GPS}
)
MAKER_NOTE, USER_COMMENT = 37500, 37510
SELF_CONTAINED = (b"Nikon\0\2", b"OLYMPUS\0", b"OM SYSTEM\0", b"FUJIFILM", b"Apple iOS\0", b"PENTAX \0")
"""How the maker notes start that have their own byte order and count offsets from themselves."""


def tags(block: bytes | None, wanted: frozenset[int] = DESCRIPTIVE) -> Directory:
    """Tags that can be written elsewhere."""
    return movable(_parsed(block, wanted), (block or b"")[:2])


def has_fixed_notes(directory: Directory) -> bool:
    """Whether it has maker notes that may hold offsets into their file, so that moving them would break them."""
    note = _photo(directory).get(MAKER_NOTE)
    return isinstance(note, Field) and not note.data.startswith(SELF_CONTAINED)


def movable(directory: Directory, order: bytes = b"II") -> Directory:
    """As it can be written at another place, and little-endian. `order` is how its own file starts."""
    if not (photo := dict(_photo(directory))):
        return directory
    if has_fixed_notes(directory):
        del photo[MAKER_NOTE]
    comment = photo.get(USER_COMMENT)
    if order == b"MM" and isinstance(comment, Field) and comment.data.startswith(b"UNICODE\0"):
        text = comment.data[8:].decode("utf-16-be", "replace").encode("utf-16-le")
        photo[USER_COMMENT] = Field(comment.type, comment.data[:8] + text)
    return {**directory, ifd.EXIF: photo}


def block_of(directory: Directory) -> bytes | None:
    """For tags from another place. Maker notes that cannot be moved are left out."""
    return ifd.file_header(8, big=False) + ifd.serialise(movable(directory), 8, big=False) if directory else None


def orientation(block: bytes | None) -> int:
    field = tags(block, frozenset({ORIENTATION})).get(ORIENTATION)
    return field.integer if isinstance(field, Field) else 1


def resolution(directory: Directory) -> Resolution | None:
    """From the tags that TIFF and EXIF share."""
    fields = {code: field for code, field in directory.items() if isinstance(field, Field)}
    ratios = [fields[code].data for code in (X_RESOLUTION, Y_RESOLUTION) if code in fields]
    if [len(data) for data in ratios] != [8, 8] or not all(words := struct.unpack("<4I", b"".join(ratios))):
        return None
    unit = fields[RESOLUTION_UNIT].integer if RESOLUTION_UNIT in fields else 2
    return Resolution(words[0] / words[1], words[2] / words[3], "inch" if unit == 2 else "cm" if unit == 3 else None)


def resolution_in(block: bytes | None) -> Resolution | None:
    return resolution(tags(block, RESOLUTION))


def resolution_tags(resolution: Resolution | None) -> Directory:
    x, y, unit = resolution or Resolution(1, 1, None)
    code = {None: 1, "inch": 2, "cm": 3}[unit]
    return {X_RESOLUTION: Field.ratio(x), Y_RESOLUTION: Field.ratio(y), RESOLUTION_UNIT: Field.of(Type.SHORT, code)}


def upright(block: bytes | None, height: int, width: int) -> bytes | None:
    """The block for the upright picture of this size. It is patched in place, for the sake of maker notes."""
    main = _parsed(block, frozenset({WIDTH, HEIGHT, ORIENTATION, ifd.EXIF}) | RESOLUTION)
    if not block or not main:
        return block
    order, patched = ifd.byte_order(block), bytearray(block)

    def put(field: object, value: int) -> None:
        if isinstance(field, Field) and len(field.data) in (2, 4) and value < 256 ** len(field.data):
            struct.pack_into(order + ("H" if len(field.data) == 2 else "I"), patched, field.position, value)

    for code, value in ((ORIENTATION, 1), (WIDTH, width), (HEIGHT, height)):
        put(main.get(code), value)
    put(_photo(main).get(PIXELS_ACROSS), width)
    put(_photo(main).get(PIXELS_DOWN), height)
    if orientation(block) in TRANSPOSING:
        for directory, codes in ((main, (X_RESOLUTION, Y_RESOLUTION)), (_photo(main), SENSOR_RESOLUTION)):
            across, down = map(directory.get, codes)
            if isinstance(across, Field) and isinstance(down, Field) and len(across.data) == len(down.data) == 8:
                for to, source in ((across.position, down.position), (down.position, across.position)):
                    patched[to : to + 8] = block[source : source + 8]
    return bytes(patched)


def _parsed(block: bytes | None, wanted: frozenset[int]) -> Directory:
    """Viewers show a photo whose EXIF is broken, so a broken block counts as empty."""
    try:
        return ifd.parse(ifd.reader_of(block), wanted) if block else {}
    except (KeyError, struct.error):
        return {}


def _photo(directory: Directory) -> Directory:
    photo = directory.get(ifd.EXIF, {})
    return {} if isinstance(photo, Field) else photo
