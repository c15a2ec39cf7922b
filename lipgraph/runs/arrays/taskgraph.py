"""Building a dask graph over the chunks of dask arrays, in time proportional to their number."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from functools import partial
from itertools import accumulate, count, pairwise, product
from math import prod
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from lipgraph.geometry import Rect
from lipgraph.kernels import Array

Index = tuple[int, ...]
"""Of a plane in a stack."""


def is_one_plane(array: da.Array) -> bool:
    return prod(array.shape[:-3]) == 1


def _stitch(wanted: Rect, rects: list[Rect], *chunks: Array) -> Array:
    parts = [chunk[(0,) * (chunk.ndim - 3)] for chunk in chunks]
    if rects == [wanted]:
        return parts[0]
    out = np.empty((*wanted.shape, parts[0].shape[2]), parts[0].dtype)
    for rect, part in zip(rects, parts, strict=True):
        shared = rect.overlap(wanted)
        out[shared.within(wanted)] = part[shared.within(rect)]
    return out


def _stacked(axes: int, function: Callable[..., Array], *arguments: Any) -> Array:
    return function(*arguments)[(None,) * axes]


class Grid:
    """The chunks of an array along Y and X."""

    def __init__(self, array: da.Array) -> None:
        self.chunks = array.chunks[-3:-1]
        self._edges = [list(accumulate(axis, initial=0)) for axis in self.chunks]
        spans = product(*(enumerate(pairwise(edges)) for edges in self._edges))
        self.rects = {(j, i): Rect(top, left, bottom, right) for (j, (top, bottom)), (i, (left, right)) in spans}

    def touching(self, rect: Rect) -> list[tuple[int, int]]:
        down, across = (
            range(bisect_right(edges, start) - 1, bisect_left(edges, stop))
            for edges, start, stop in zip(self._edges, rect[:2], rect[2:], strict=True)
        )
        return list(product(down, across))


class TaskGraph:
    """All its arrays are stacks of Y x X x channels. A chunk holds part of one plane, with all its channels.

    Its keys follow from `token`, which must stand for all that the results depend on.
    """

    def __init__(self, token: str) -> None:
        self._tasks: dict[Any, Task] = {}
        self._arrays: dict[str, Any] = {}
        self._grids: dict[str, Grid] = {}
        self._token, self._numbers = token, count()

    def grid(self, array: da.Array) -> Grid:
        if array.name not in self._grids:
            self._grids[array.name] = Grid(array)
        return self._grids[array.name]

    def add(self, name: str, function: Callable[..., Any], *args: TaskRef) -> TaskRef:
        key = (f"lipgraph-{name}-{self._token}", next(self._numbers))
        self._tasks[key] = Task(key, function, *args)
        return TaskRef(key)

    def piece(self, array: da.Array, plane: Index, wanted: Rect) -> TaskRef:
        """A rectangle of a plane, from however many chunks it touches. An array of one plane serves for any."""
        plane = (0,) * (array.ndim - 3) if is_one_plane(array) else plane
        self._arrays[array.name] = array
        grid = self.grid(array)
        places = grid.touching(wanted)
        chunks = [TaskRef((array.name, *plane, j, i, 0)) for j, i in places]
        rects = [grid.rects[place] for place in places]
        is_chunk = rects == [wanted] and not plane
        return chunks[0] if is_chunk else self.add("piece", partial(_stitch, wanted, rects), *chunks)

    def array(
        self,
        function: Callable[..., Array],
        arguments: Iterable[tuple[TaskRef, ...]],
        stack: tuple[int, ...],
        grid: Grid,
        channels: int,
        dtype: np.dtype[Any],
    ) -> da.Array:
        """The array whose chunks the function makes of these arguments, which come plane by plane."""
        name = f"lipgraph-{self._token}-{next(self._numbers)}"
        keys = [(name, *plane, j, i, 0) for plane in np.ndindex(stack) for j, i in grid.rects]
        chunk = partial(_stacked, len(stack), function)
        own = {key: Task(key, chunk, *refs) for key, refs in zip(keys, arguments, strict=True)}
        graph = HighLevelGraph.from_collections(name, self._tasks | own, list(self._arrays.values()))
        chunks = (*((1,) * length for length in stack), *grid.chunks, (channels,))
        array = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
        self._tasks, self._arrays = {}, {name: array}
        return array
