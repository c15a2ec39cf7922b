"""PNG input."""

import struct
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common.animation import Animation, Disposal, Frame, timing
from lipgraph.formats.common.profiles import through_profile
from lipgraph.formats.png.chunks import CHECKSUM_SIZE, GREY, GREY_ALPHA, IHDR, PALETTE, RGB, RGB_ALPHA, Place, walk
from lipgraph.formats.png.metadata import read_metadata
from lipgraph.formats.png.pixels import SAMPLES, PngRaster, decoded_patch
from lipgraph.geometry import Rect
from lipgraph.io import exif
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable, within_memory
from lipgraph.io.scratch import SequentialRaster
from lipgraph.io.stored import StoredImage

FRAME_CONTROL = struct.Struct(">4xIIIIHHBB")
DISPOSALS = (Disposal.KEEP, Disposal.CLEAR, Disposal.RESTORE)
BEST_DEFLATE_RATIO = 1032
CHUNK_BYTES = 400
"""What is held of each, as its place, its text or its frame."""


def open_image(file: File) -> StoredImage:
    others = (place for place in walk(file) if place.name != b"IDAT")
    places = list(within_memory(others, lambda _: CHUNK_BYTES, "its chunks are listed"))
    chunks = {name: file.peek(at, size) for name, at, size in places if name in (b"IHDR", b"PLTE", b"tRNS", b"acTL")}
    if b"IHDR" not in chunks:
        raise Unreadable("it does not start with an IHDR chunk")
    if places[0].name == b"CgBI":
        raise Unreadable("it is Apple's variant of PNG (CgBI), which cannot be read")
    width, height, bits, kind, *_ = IHDR.unpack(chunks[b"IHDR"])
    if height * width * bits * SAMPLES[kind] // 8 > BEST_DEFLATE_RATIO * file.size:
        raise Unreadable(f"its header claims an absurd size, {width} x {height}, for a file of {file.size} bytes")
    has_trailer = places[-1].name == b"IEND" and file.peek(places[-1].offset + CHECKSUM_SIZE, 4096).strip(b"\0\r\n")
    lost = ["trailing data"] * bool(has_trailer) + _mend_colours(chunks, kind, bits)
    channels = 3 if kind in (RGB, PALETTE, RGB_ALPHA) else 1
    has_alpha = kind in (GREY_ALPHA, RGB_ALPHA) or b"tRNS" in chunks
    axes, dtype = Axes.of_planes(1, height, width, channels), np.dtype("u2" if bits == 16 else "u1")
    metadata = read_metadata(file, places, lost, grey=channels == 1)
    raster: SequentialRaster
    if int.from_bytes(chunks.get(b"acTL", b"")[:4]) > 1:
        frames = _frames(file, chunks)
        raster = Animation(file, axes, dtype, frames, alpha=has_alpha)
        pace = timing([frame.milliseconds for frame in frames], plays=int.from_bytes(chunks[b"acTL"][4:]))
        metadata = metadata.carrying(*pace)
    else:
        raster = PngRaster(file, Axes.of_planes(1, height, width, channels + has_alpha), dtype, chunks)
    levels, alpha = 2**bits if kind == GREY else None, channels if has_alpha else None
    return through_profile(
        StoredImage(raster, metadata, levels=levels, alpha=alpha, orientation=exif.orientation(metadata.exif))
    )


def _mend_colours(chunks: dict[bytes, bytes], kind: int, bits: int) -> list[str]:
    """Cut PLTE and tRNS to what the pixels can use, since libpng ignores them otherwise. Gives the name of a loss."""
    palette, key = chunks.pop(b"PLTE", b"")[: 3 << bits], chunks.pop(b"tRNS", b"")
    if kind == PALETTE:
        chunks[b"PLTE"], key = palette[: len(palette) // 3 * 3], key[: len(palette) // 3]
    elif kind in (GREY, RGB) and len(key) == 2 * SAMPLES[kind]:
        key = (np.frombuffer(key, ">u2") & (2**bits - 1)).astype(">u2").tobytes()
    elif key:
        return ["unreadable transparent colour"]
    if key:
        chunks[b"tRNS"] = key
    return []


def _frames(file: File, chunks: dict[bytes, bytes]) -> list[Frame]:
    """Pixels before the first frame control are a still for viewers that cannot play the animation."""
    frames: list[Frame] = []
    places: list[Place] = []
    numbers = count()
    for name, offset, size in walk(file):
        if name in (b"fcTL", b"fdAT") and int.from_bytes(file.peek(offset, 4)) != next(numbers):
            raise ValueError("some of its frames are missing or out of order")
        if name == b"fcTL":
            width, height, left, top, delay, per_second, disposal, blends = FRAME_CONTROL.unpack(
                file.peek(offset, size)
            )
            rect, places = Rect(top, left, top + height, left + width), []
            patch, milliseconds = partial(_frame, file, chunks, rect, places), 1000 * delay / (per_second or 100)
            frames.append(Frame(rect, patch, DISPOSALS[disposal], bool(blends), milliseconds=milliseconds))
        elif name in (b"IDAT", b"fdAT"):
            numbering = 4 * (name == b"fdAT")
            places.append(Place(name, offset + numbering, size - numbering))
    if not places or len(frames) < int.from_bytes(chunks[b"acTL"][:4]):
        raise EOFError("some of its frames are missing")
    return frames


def _frame(file: File, chunks: dict[bytes, bytes], rect: Rect, places: list[Place]) -> NDArray[Any]:
    return decoded_patch(chunks, *rect.shape, b"".join(file.peek(offset, size) for _, offset, size in places))
