"""GIF, still or animated. Each frame is cut out as a file of its own for Pillow to decode."""

import struct
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL.GifImagePlugin import GifImageFile

from lipgraph.formats import annotations
from lipgraph.formats.common.animation import Animation, Disposal, Frame, timing
from lipgraph.formats.common.profiles import through_profile
from lipgraph.geometry import Rect
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File
from lipgraph.io.faults import within_memory
from lipgraph.io.metadata import Metadata
from lipgraph.io.stored import StoredImage

SCREEN, DESCRIPTOR, CONTROL = struct.Struct("<6sHHBBx"), struct.Struct("<HHHHB"), struct.Struct("<BHB")
EXTENSION, IMAGE, TRAILER = b"!", b",", b";"
GRAPHIC_CONTROL, COMMENT, APPLICATION = b"\xf9", b"\xfe", b"\xff"
HAS_PALETTE, INTERLACED, PALETTE_OF_256 = 0x80, 0x40, 0x87
FRAME_BYTES, BLOCK_BYTES = 1600, 1100
"""What is held of a frame with its palette, and of an extension's block with its copies."""
DISPOSALS = {2: Disposal.CLEAR, 3: Disposal.RESTORE, 4: Disposal.RESTORE}


def open_image(file: File) -> StoredImage:
    extensions: list[bytes] = []
    with file.path.open("rb") as stream:
        _, width, height, flags, background = SCREEN.unpack(_take(stream, SCREEN.size))
        listed = _frames(file, stream, _palette(stream, flags), background, extensions)
        found = list(within_memory(listed, lambda _: FRAME_BYTES, "its frames are listed"))
        has_trailer = bool(stream.read(4096).strip(b"\0\r\n;"))
    if not found:
        raise EOFError("it ends before its first frame")
    frames, (first, first_is_keyed) = [frame for frame, _ in found], found[0]
    whole = Rect.of_size(max(height, first.rect.bottom), max(width, first.rect.right))
    # Mostly, the transparent colour only lets the frame before show through, and the picture is opaque.
    starts_bare = first_is_keyed or first.rect != whole or first.disposal == Disposal.RESTORE
    alpha = any(is_keyed and (starts_bare or frame.disposal == Disposal.CLEAR) for frame, is_keyed in found)
    raster = Animation(file, Axes.of_planes(1, *whole.shape, 3), np.dtype("u1"), frames, alpha=alpha)
    metadata = _metadata(extensions, frames, ["trailing data"] * has_trailer)
    return through_profile(StoredImage(raster, metadata, alpha=-1 if alpha else None))


def _metadata(extensions: list[bytes], frames: list[Frame], lost: list[str]) -> Metadata:
    """From the extensions as they are stored, each with its label."""
    profile, packet, plays = None, None, 1
    for extension in extensions:
        label, name, body = extension[:1], extension[2:13], extension[13:]
        if label != APPLICATION:
            lost.append("comment" if label == COMMENT else "text")
        elif name in (b"NETSCAPE2.0", b"ANIMEXTS1.0"):
            repeats = int.from_bytes(body[2:4], "little")
            plays = repeats and repeats + 1
        elif name == b"XMP DataXMP":  # It is not cut into blocks, but ends in a ramp that leads a reader out.
            packet = body.partition(b"\x01\xff\xfe")[0]
        elif name == b"ICCRGBG1012":
            profile = b"".join(_blocks(BytesIO(body)))
        else:
            lost.append("application data")
    pace = timing([frame.milliseconds for frame in frames], plays)
    return annotations.cleaned(Metadata(profile, xmp=packet, attachments=pace), lost)


def _frames(
    file: File, stream: BinaryIO, shared: bytes, background: int, extensions: list[bytes]
) -> Iterator[tuple[Frame, bool]]:
    """Each frame, and whether it has a transparent colour. What is no part of a frame is added to `extensions`."""
    key, disposal, delay = None, Disposal.KEEP, 0
    while (kind := stream.read(1)) not in (TRAILER, b""):  # Some writers leave the trailer out.
        if kind == EXTENSION:
            label, blocks = (
                _take(stream, 1),
                list(within_memory(_blocks(stream), lambda _: BLOCK_BYTES, "its metadata is read whole")),
            )
            if label != GRAPHIC_CONTROL:
                extensions.append(label + b"".join(bytes([len(block)]) + block for block in [*blocks, b""]))
            elif len(control := b"".join(blocks)) >= CONTROL.size:
                flags, delay, index = CONTROL.unpack_from(control)
                key, disposal = index if flags & 1 else None, DISPOSALS.get(flags >> 2 & 7, Disposal.KEEP)
        elif kind == IMAGE:
            left, top, width, height, flags = DESCRIPTOR.unpack(_take(stream, DESCRIPTOR.size))
            palette, start = _palette(stream, flags) or shared, stream.tell()
            _take(stream, 1)  # The size of its first codes.
            for _ in _blocks(stream):
                pass
            rect = Rect(top, left, top + height, left + width)
            patch = partial(_patch, file, start, stream.tell(), rect, flags & INTERLACED, palette, key)
            cleared = (*shared[3 * background :][:3].ljust(3, b"\0"), 255) if key is None else (0,)
            yield Frame(rect, patch, disposal, background=cleared, milliseconds=10 * delay), key is not None
            key, disposal, delay = None, Disposal.KEEP, 0


def _patch(file: File, start: int, end: int, rect: Rect, flags: int, palette: bytes, key: int | None) -> NDArray[Any]:
    colours = (palette or np.arange(256, dtype=np.uint8).repeat(3).tobytes()).ljust(768, b"\0")
    screen = SCREEN.pack(b"GIF89a", rect.width, rect.height, PALETTE_OF_256, 0) + colours
    frame = IMAGE + DESCRIPTOR.pack(0, 0, rect.width, rect.height, flags) + file.peek(start, end - start)
    table = np.column_stack([np.frombuffer(colours, np.uint8).reshape(256, 3), np.full(256, 255, np.uint8)])
    if key is not None:
        table[key] = 0
    return table[np.asarray(GifImageFile(BytesIO(screen + frame + TRAILER)))]


def _palette(stream: BinaryIO, flags: int) -> bytes:
    return _take(stream, 6 << (flags & 7)) if flags & HAS_PALETTE else b""


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    while size := _take(stream, 1)[0]:
        yield _take(stream, size)


def _take(stream: BinaryIO, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise EOFError("it ends inside a block")
    return data
