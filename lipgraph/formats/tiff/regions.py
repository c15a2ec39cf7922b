"""Regions of a TIFF page, pieced together from its strips or tiles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.tiff.pages import Array, Page
from lipgraph.geometry import Rect
from lipgraph.io.raster import cells, mosaic, read_cell, tile_by_tile, tiles_in_a_run

THIN_STRIP_BYTES = 1 << 14
"""Strips up to this size are read and unpacked many at a time."""


def read(page: Page, layer: int, z: int, rect: Rect, fill: float) -> NDArray[Any]:
    """Y x X x the samples of one layer. Segments that are not stored hold `fill`."""
    layout = page.layout
    (slabs, down, across), (height, width) = layout.grid, layout.cell
    slab, z = divmod(z, layout.cell_depth)
    base = (layer * slabs + slab) * down * across
    first = base + rect.top // height * across + rect.left // width
    offsets, sizes = page.places(first, base + (rect.bottom - 1) // height * across + (rect.right - 1) // width + 1)
    if len(offsets) > 2 and _has_thin_strips(page):
        return _joined(page, offsets, sizes, rect)
    if page.file.is_remote and len(offsets) > 1:
        page = page._replace(file=page.file.holding(_spans(page, offsets, sizes, z, rect)))

    def fetch(row: int, column: int, part: Rect, place: NDArray[Any]) -> NDArray[Any]:
        index = base + row * across + column
        offset, size = int(offsets[index - first]), int(sizes[index - first])
        if not (offset and size):
            return np.full(place.shape, fill, layout.dtype)
        start = offset + z * height * layout.row_bytes
        if layout.is_plain:
            return read_cell(page.file, start, part, width, layout.stored, place)
        from lipgraph.formats.tiff import segments

        if layout.is_uncompressed:
            data = page.file.read(start + part.top * layout.row_bytes, part.height * layout.row_bytes).tobytes()
            return segments.unpacked(layout, segments.in_bit_order(layout, data), width)[:, part.left : part.right]
        inside = min(height, layout.height - row * height), min(width, layout.width - column * width)
        return segments.decoded(layout, page.file.read(offset, size).tobytes(), index, inside, z)[part.slices]

    out, step = np.empty((*rect.shape, layout.cell_samples), layout.dtype), height * layout.row_bytes
    if not layout.is_plain or rect.width < 2 * width or page.file.is_remote:
        return mosaic(rect, layout.cell, out, fetch)
    # Whole tiles that follow one another in the file are read together.
    for row, _, part in cells(rect, height, width * tiles_in_a_run(step)):
        index, place = base + row * across + part.left // width - first, out[part.within(rect)]
        run = slice(index, index + part.width // width)
        if part.left % width or part.width % width or not _are_adjacent(offsets[run], sizes[run], step):
            place[...] = mosaic(part, layout.cell, place, fetch)
            continue
        start = int(offsets[index]) + (z * height + part.top % height) * layout.row_bytes
        tiles = tile_by_tile(place, width)
        rows = page.file.read_rows(start, len(tiles), part.height * layout.row_bytes, step)
        tiles[...] = rows.view(layout.stored).reshape(tiles.shape)
    return out


def _are_adjacent(offsets: Array, sizes: Array, step: int) -> bool:
    """Whether all these segments are stored, one after another."""
    starts = offsets.tolist()
    return starts[0] > 0 and all(sizes.tolist()) and starts == [starts[0] + k * step for k in range(len(starts))]


def _spans(page: Page, offsets: Array, sizes: Array, z: int, rect: Rect) -> Iterator[tuple[int, int]]:
    """The bytes that a region needs, given the places of the segments from its first to its last."""
    layout = page.layout
    (height, width), across = layout.cell, layout.grid[2]
    for row, column, part in cells(rect, height, width):
        index = (row - rect.top // height) * across + column - rect.left // width
        offset, size = int(offsets[index]), int(sizes[index])
        if offset and size and layout.is_uncompressed:
            start = offset + (z * height + part.top % height) * layout.row_bytes
            yield start, start + part.height * layout.row_bytes
        elif offset and size:
            yield offset, offset + size


def _has_thin_strips(page: Page) -> bool:
    layout = page.layout
    if layout.is_tiled or layout.is_subsampled or page.absent or layout.cell[0] * layout.row_bytes > THIN_STRIP_BYTES:
        return False
    if layout.is_uncompressed:
        return layout.row_bytes <= THIN_STRIP_BYTES // 16  # Parts of longer rows are better read on their own.
    from lipgraph.formats.tiff import segments

    return segments.holds_bytes(layout)


def _joined(page: Page, offsets: Array, sizes: Array, rect: Rect) -> NDArray[Any]:
    from lipgraph.formats.tiff import segments

    layout, rows = page.layout, page.layout.cell[0]
    top, full = rect.top // rows * rows, rows * layout.row_bytes
    start, stop = int(offsets.min()), int((offsets + sizes).max())
    if stop - start <= 4 * int(sizes.sum()) + 64 * len(sizes):
        span = page.file.peek(start, stop - start)
        stored = (span[at : at + size] for at, size in zip((offsets - start).tolist(), sizes.tolist(), strict=True))
    else:
        stored = (page.file.peek(at, size) for at, size in zip(offsets.tolist(), sizes.tolist(), strict=True))
    *strips, last = map(segments.decompressor(layout), stored)
    if set(map(len, strips)) != {full}:
        strips = [segments.exactly(strip, full) for strip in strips]
    rest = min(full, (layout.height - top) * layout.row_bytes - full * len(strips))
    data = b"".join([*strips, segments.exactly(last, rest)])
    return segments.unpacked(layout, data, layout.width)[rect.top - top : rect.bottom - top, rect.slices[1]]
