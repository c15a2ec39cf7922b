"""An opened image, for looking at parts of results without computing all of them."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from numbers import Integral
from os import PathLike
from threading import Event
from typing import Any, Self

import numpy as np

from lipgraph.errors import UsageError
from lipgraph.execute.settings import Channels, Fit, Settings
from lipgraph.geometry import Rect
from lipgraph.graph import Circuit, GraphLike
from lipgraph.io.arrays import ArraySource, data_range_of
from lipgraph.kernels import Array
from lipgraph.plan import Target
from lipgraph.runs.adapters import UNSET, AxisOptions, Unset, adapt
from lipgraph.runs.adapters.arrays import is_lazy
from lipgraph.runs.arguments import (
    as_params,
    as_path,
    described,
    file_settings,
    require,
    require_graph,
    require_names,
    shared_settings,
)
from lipgraph.runs.arrays.doubts import warn_of_range
from lipgraph.runs.arrays.eager import ArraySink
from lipgraph.runs.arrays.encoding import Encoding
from lipgraph.runs.keywords import in_keywords
from lipgraph.runs.regions.evaluator import MAIN, RegionEvaluator, node_of
from lipgraph.runs.regions.open_files import OpenFiles
from lipgraph.runs.stamps import InputWatch


def _span(cut: slice, size: int) -> tuple[int, int]:
    try:
        start, stop, step = cut.indices(size)
    except (AttributeError, TypeError, ValueError):
        start, stop, step = 0, 0, 1
    if step != 1 or start >= stop:
        raise UsageError(f"found {described(cut)}, expected a slice with no step that covers some of the {size} pixels")
    return start, stop


def _opened(images: Mapping[str, Any], options: AxisOptions, settings: Settings, watch: InputWatch) -> RegionEvaluator:
    require_names("the images", images, "a dict")
    if not images:
        raise UsageError("found an empty dict, expected an image for each of the graph's inputs")
    paths = {name: as_path("the image", each) for name, each in images.items() if isinstance(each, str | PathLike)}
    held = {name: each for name, each in images.items() if name not in paths}
    if not held and options != AxisOptions():
        raise UsageError("channel_axis= and has_alpha= are for arrays: a file states its own axes and alpha")
    if settings.bands and not paths:
        raise UsageError("bands= is for files: index an array instead")
    arrays = {name: each.planes for name, each in adapt(held, options).items()} if held else {}
    if any(is_lazy(planes.array) for planes in arrays.values()):
        raise UsageError("found a dask array, expected a path or an image in memory; slice what lipgraph.enhance gives")
    evaluator = RegionEvaluator(
        {name: paths.get(name) or ArraySource(arrays[name], settings.value_range) for name in images},
        settings,
        watch=watch,
    )
    for source in evaluator.sources.values():
        warn_of_range(data_range_of(source))
    return evaluator


class Picture:
    """An image of any size, on which graphs are evaluated one region at a time. Threads may share it.

    `image` is a path or an image in memory, as `enhance` takes it, or a dict of them by input name. Statistics are of
    the whole plane, or with `fit="all"` of all planes, and are kept until something upstream of them changes. Use it in
    a `with` block, or call `close`, to remove its scratch.
    """

    def __init__(
        self,
        image: Any,
        *,
        range: tuple[float, float] | None = None,
        channels: Channels = "joint",
        memory: int | str | None = None,
        workers: int | None = None,
        scratch: str | PathLike[str] | None = None,
        bands: Sequence[int | str] | None = None,
        channel_axis: int | str | Unset | None = UNSET,
        has_alpha: bool | Unset = UNSET,
        fit: Fit = "plane",
    ) -> None:
        images = image if isinstance(image, Mapping) else {MAIN: image}
        self._texts = [*images, scratch, *(each for each in images.values() if isinstance(each, str | PathLike))]
        with self._in_keywords():
            settings = Settings(
                workers=workers, **file_settings(bands, None), **shared_settings(range, channels, memory, scratch, fit)
            )
            self._evaluator = _opened(images, AxisOptions(channel_axis, has_alpha), settings, watch := InputWatch())
        try:
            self._files = OpenFiles(watch, self._evaluator.sources.values())
        except BaseException:
            self.close()
            raise

    def _in_keywords(self, *given: Any) -> AbstractContextManager[None]:
        return in_keywords(Picture.__init__, *self._texts, *given)

    def _circuit(self, graph: GraphLike, params: Any, plane: Any, cancel: Any) -> Circuit:
        require_graph(graph, "first")
        require("plane=", plane, Integral, "the number of a plane")
        if cancel is not None and not hasattr(cancel, "is_set"):
            raise UsageError(f"cancel=: found {described(cancel)}, expected a threading.Event")
        return self._evaluator.fitted(self._evaluator.circuit(graph, as_params(params)), cancel)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Y, X and channels, without alpha."""
        header = self._evaluator.header
        return header.height, header.width, header.channels

    @property
    def planes(self) -> int:
        return self._evaluator.header.planes

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of outputs: uint8, uint16 or float32."""
        return self._evaluator.dtype

    def region(
        self,
        graph: GraphLike,
        rows: slice = slice(None),
        columns: slice = slice(None),
        *,
        params: Mapping[str, Any] | None = None,
        node: str | None = None,
        plane: int = 0,
        cancel: Event | None = None,
    ) -> Array:
        """Part of the graph's first output, Y x X x channels, equal to that part of what `run` writes.

        With `node`, it is that node's value in float64, unclipped: an element as a member of E, a windowed value
        merged, and NaN where pixels are invalid. Setting `cancel` makes the call raise `Cancelled`.
        """
        with self._in_keywords(graph, params), self._files.unchanged():
            circuit = self._circuit(graph, params, plane, cancel)
            require("node=", node, str, "the name of a node", optional=True)
            (top, bottom), (left, right) = _span(rows, self.shape[0]), _span(columns, self.shape[1])
            area, wanted = Rect(top, left, bottom, right), node_of(circuit, node)
            dtype = np.dtype(float if node is not None else "f4" if wanted.type.kind == "real" else self.dtype)

            def sink_for(channels: int) -> ArraySink:
                return ArraySink(np.empty((*area.shape, channels), dtype), area, Encoding(dtype))

            target = Target(wanted, dtype, raw=node is not None)
            return self._evaluator.paint(circuit, target, area, sink_for, plane, cancel).array

    def statistics(
        self,
        graph: GraphLike,
        *,
        params: Mapping[str, Any] | None = None,
        plane: int = 0,
        cancel: Event | None = None,
    ) -> dict[str, Array]:
        """The value of each of the graph's constant nodes, such as a fitted gain; an element as a member of E.

        Each has one number for each channel, or is windows down x windows across x channels.
        """
        with self._in_keywords(graph, params), self._files.unchanged():
            return self._evaluator.statistics(self._circuit(graph, params, plane, cancel), plane, cancel)

    def close(self) -> None:
        self._evaluator.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
