"""What the planner is told."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from lipgraph.errors import UsageError
from lipgraph.geometry import Rect
from lipgraph.graph import Node

Origins = tuple[frozenset[tuple[str, int]], ...]
"""For each channel of a result, the bands that it cannot do without: an input's name, and an index."""


class Coding(NamedTuple):
    """How an input's samples stand for grey levels: u = (sample - black) / (white - black)."""

    channels: int
    dtype: np.dtype[Any]
    black: float
    white: float
    levels: int
    units: tuple[tuple[float, float], ...] = ()
    """For each band, the slope and the intercept from samples to physical units; none if the samples are in them."""
    names: tuple[tuple[str, ...], ...] = ()
    """All that each channel is called."""
    stored: str | None = None
    """The input that holds the stored numbers, where this one's samples were already scaled."""


class Facts(NamedTuple):
    image: Rect
    inputs: Mapping[str, Coding]
    masked: bool = False
    """Whether some pixels may be invalid."""
    lanes: int = 1
    """How many bands run through the plan side by side, each as a grey image of its own."""
    planes: int = 1
    references: tuple["Facts", ...] = ()
    """Of the inputs that only statistics use, which have a size and invalid pixels of their own."""
    images: int = 1
    """In the batch that this one belongs to. They share their machine code, whatever their sizes."""

    @property
    def codings(self) -> dict[str, Coding]:
        """Of all inputs, the references too."""
        return {name: coding for each in (self, *self.references) for name, coding in each.inputs.items()}

    def of(self, name: str) -> "Facts":
        """The facts that hold for one input."""
        return next((each for each in self.references if name in each.inputs), self)

    def with_inputs(self, names: Collection[str]) -> "Facts":
        """The facts of a pass that shows the pixels of these inputs, some of which may be references."""
        facts = self
        for other in (each for each in self.references if not each.inputs.keys().isdisjoint(names)):
            if other.image != self.image:
                raise UsageError(f"input {next(iter(other.inputs))!r} is of another size, so only its statistics show")
            facts = facts._replace(inputs={**facts.inputs, **other.inputs}, masked=facts.masked or other.masked)
        return facts


class Target(NamedTuple):
    """A node whose pixels are wanted."""

    node: Node
    dtype: np.dtype[Any]
    raw: bool = False
    """Give the values as they are, unclipped, and an element as a member of E."""
