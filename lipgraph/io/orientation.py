"""The eight orientations of TIFF and EXIF."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from lipgraph.geometry import Rect

BOTTOM_UP = 4
"""The tag's value for rows that are stored from the last to the first."""


class Orientation(NamedTuple):
    """What makes stored pixels upright: the flips, and then the transposition."""

    flip_rows: bool = False
    flip_columns: bool = False
    transpose: bool = False

    @classmethod
    def of_tag(cls, value: int) -> "Orientation":
        return cls(value in (3, 4, 6, 7), value in (2, 3, 7, 8), value in (5, 6, 7, 8))

    def shape(self, stored: tuple[int, int]) -> tuple[int, int]:
        return stored[::-1] if self.transpose else stored

    def stored(self, rect: Rect, whole: Rect) -> Rect:
        """Where an upright region lies in the `whole` stored image."""
        top, left, bottom, right = rect
        if self.transpose:
            top, left, bottom, right = left, top, right, bottom
        if self.flip_rows:
            top, bottom = whole.bottom - bottom, whole.bottom - top
        if self.flip_columns:
            left, right = whole.right - right, whole.right - left
        return Rect(top, left, bottom, right)

    def upright(self, stored: NDArray[Any]) -> NDArray[Any]:
        if not any(self):
            return stored
        flipped = stored[:: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]
        return (flipped.swapaxes(0, 1) if self.transpose else flipped).copy()
