"""A page of a TIFF file: where its segments lie, and whether the file holds them all."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.tiff.directories import Directory, Table
from lipgraph.formats.tiff.layout import Layout
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable

BEST_RATIO, LARGEST_BLANK = 1 << 16, 1 << 28
"""No codec packs better than this ratio, except that some put a blank tile in a few bytes."""
CHECKED_AT_ONCE = 1 << 16
PAGE_BYTES = 640
"""What a run holds for each page: where it lies in the input and the output, and its task."""

Numbers = Table | tuple[int, ...]
Array = NDArray[np.int64]


class Page(NamedTuple):
    file: File
    position: int
    """Of its directory."""
    number: int | None
    """In the file's chain of directories, unless it hangs under another."""
    layout: Layout
    offsets: Numbers
    sizes: Numbers
    absent: int = 0
    """How many of its segments are declared not to be stored, once it is `checked`."""

    def directory(self) -> Directory:
        return Directory(self.file, self.position)

    def places(self, start: int, stop: int) -> tuple[Array, Array]:
        """The offsets and the sizes of these segments."""
        offsets, sizes = (
            each.part(self.file, start, stop) if isinstance(each, Table) else np.array(each[start:stop], np.int64)
            for each in (self.offsets, self.sizes)
        )
        return offsets, sizes

    @property
    def start(self) -> int:
        return int(self.offsets.part(self.file, 0, 1)[0]) if isinstance(self.offsets, Table) else self.offsets[0]

    def checked(self) -> "Page":
        """The page for reading, unless its segments cannot hold what it claims. Strips that adjoin become one."""
        layout = self.layout
        if _length(self.offsets) < layout.count:
            raise self._absurd(f"{_length(self.offsets)} strips or tiles")
        if layout.is_uncompressed and not layout.is_tiled and layout.count == 1 and self.start:
            return self._one_strip()
        page = self._with_sizes()
        absent, shifts = 0, set()
        for first in range(0, layout.count, CHECKED_AT_ONCE):
            numbers = np.arange(first, min(first + CHECKED_AT_ONCE, layout.count))
            offsets, sizes = page.places(first, first + len(numbers))
            absent += page._check(numbers, offsets, sizes)
            if layout.is_uncompressed:
                shift = offsets - numbers * (layout.cell[0] * layout.row_bytes)
                shifts |= {int(shift.min()), int(shift.max())}
        if len(shifts) == 1 and not (absent or layout.is_tiled) and layout.count == layout.grid[1]:
            return page._replace(layout=layout.in_one_strip, offsets=(page.start,), sizes=(layout.nbytes,))
        return page._replace(absent=absent)

    def _one_strip(self) -> "Page":
        """Its byte count is often wrong. As libtiff does, go by whether the file has room for the rows."""
        start, size = self.start, self.layout.nbytes
        end = self.position if self.position > start else self.file.size
        declared = self.sizes[0] if self.sizes and not isinstance(self.sizes, Table) else 0
        if 0 < declared < size and start + size > end:
            raise self._absurd(f"{declared} bytes of pixels")
        self.file.require(start + size)
        return self if declared == size else self._replace(sizes=(size,))

    def _with_sizes(self) -> "Page":
        """Where the byte counts are left out, a segment reaches to whatever comes next."""
        count = self.layout.count
        if _length(self.sizes) >= count and self.sizes != (0,):
            return self
        offsets, _ = self._replace(sizes=()).places(0, count)
        ends = np.unique(np.append(offsets, [self.position, max(self.file.size, int(offsets.max()) + 1)]))
        return self._replace(sizes=tuple((ends[np.searchsorted(ends, offsets, "right")] - offsets).tolist()))

    def _check(self, numbers: Array, offsets: Array, sizes: Array) -> int:
        layout, is_stored = self.layout, (offsets != 0) & (sizes != 0)
        tops = numbers // layout.grid[2] % layout.grid[1] * layout.cell[0]
        claimed = np.minimum(layout.cell[0], layout.height - tops) * float(layout.row_bytes)
        possible = sizes if layout.is_uncompressed else np.maximum(sizes * float(BEST_RATIO), LARGEST_BLANK)
        if (is_short := is_stored & (claimed > possible)).any():
            raise self._absurd(f"{'tile' if layout.is_tiled else 'strip'} of {sizes[is_short][0]} bytes")
        # Uncompressed segments need no more than their rows, whatever surplus their byte counts claim.
        needed = np.minimum(sizes, claimed) if layout.is_uncompressed and layout.cell_depth == 1 else sizes
        self.file.require(int((offsets + needed).max(where=is_stored, initial=0)))
        return len(numbers) - int(is_stored.sum())

    def _absurd(self, supply: str) -> Unreadable:
        size = f"{self.layout.width} x {self.layout.height}"
        return Unreadable(f"pixels are missing: its header claims an absurd size, {size}, for its {supply}")


def _length(numbers: Numbers) -> int:
    return numbers.length if isinstance(numbers, Table) else len(numbers)
