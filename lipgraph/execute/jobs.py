"""What one task does: everything for its regions, from reading to writing. It returns no pixels."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, Protocol

import numpy as np

from lipgraph.execute.inputs import Inputs
from lipgraph.execute.program import Poll, Program
from lipgraph.geometry import Rect
from lipgraph.io import Pixels
from lipgraph.kernels import Array
from lipgraph.plan import Regions
from lipgraph.record import Record


class Writable(Protocol):
    @property
    def dtype(self) -> np.dtype[Any]: ...

    def write(self, plane: int, rect: Rect, pixels: Pixels) -> None: ...


def _window(sink: Writable, plane: int, rect: Rect) -> Array | None:
    """The memory that `write` would copy to, if the sink offers it for results to be rendered straight into."""
    return sink.window(plane, rect) if hasattr(sink, "window") else None


class PassJob(Record):
    program: Program
    inputs: Inputs
    plane: int
    regions: Regions


class Summarise(PassJob):
    def __call__(self, task: range, poll: Poll) -> list[list[Any]]:
        def summary(rect: Rect) -> list[list[Any]]:
            region, _ = self.inputs.read(self.plane, self.program.needs(rect))
            return self.program.summarise(region, rect, poll)

        return reduce(self.program.merge, map(summary, self.regions.rects(task)))


class Render(PassJob):
    sinks: Sequence[Writable]

    def __call__(self, task: range, poll: Poll) -> None:
        for rect in self.regions.rects(task):
            region, alpha = self.inputs.read(self.plane, self.program.needs(rect))
            into = [_window(sink, self.plane, rect) for sink in self.sinks]
            results = self.program.render(region, rect, [sink.dtype for sink in self.sinks], poll, into)
            alpha = None if alpha is None else alpha[rect.within(region.rect)]
            poll()
            for sink, values, masks in zip(self.sinks, results, self.program.masks(region, rect), strict=True):
                sink.write(self.plane, rect, Pixels(values, alpha, *masks))
