"""The state of a pass on one block, which interpreted steps and compiled ones share."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from lipgraph.geometry import Rect
from lipgraph.kernels import Array


class BlockState(NamedTuple):
    lane: int
    rect: Rect
    image: Rect
    values: dict[int, Any]
    """By slot."""
    covers: dict[int, Rect]
    """The rectangle of each value that is a field."""
    outs: Mapping[int, Array]
    """The memory in which the fields that are results are wanted."""
    valid: Array | None
    region: Rect
    """What `valid` covers."""
    poll: Callable[[], None]
    """Raises if the run is to stop."""

    def grown(self, halo: int) -> Rect:
        return self.rect.grown(halo).overlap(self.image) if halo else self.rect

    def on(self, slot: int, wanted: Rect) -> Any:
        """A value, cut to a rectangle if it is a field."""
        value, covered = self.values[slot], self.covers.get(slot, wanted)
        return value if covered == wanted else value[:, *wanted.within(covered)]
