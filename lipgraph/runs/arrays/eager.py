"""A run from NumPy arrays to NumPy arrays."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lipgraph.execute.conditions import inputs_for
from lipgraph.execute.executor import Executor
from lipgraph.execute.pipeline import with_enough_precision
from lipgraph.execute.pooling import fitted_to_planes, planes_measurer
from lipgraph.execute.runner import ThreadRunner
from lipgraph.execute.settings import Settings
from lipgraph.geometry import Rect
from lipgraph.graph import Circuit
from lipgraph.io import Pixels, Source
from lipgraph.io.arrays import ArraySource, Planes, data_range_of
from lipgraph.kernels import Array
from lipgraph.plan import Target, references_of
from lipgraph.runs.arrays.doubts import warn_of_range
from lipgraph.runs.arrays.encoding import Encoding
from lipgraph.runs.plan_cache import cached_plan
from lipgraph.runs.scratch import temporary_scratch


class ArraySink:
    """Fills an array whose last axes are Y, X and channels with a rectangle of each plane."""

    def __init__(self, array: Array, rect: Rect, encoding: Encoding) -> None:
        self.array, self.rect, self.encoding = array, rect, encoding
        self.dtype = encoding.computed

    def _place(self, plane: int, rect: Rect) -> Array:
        index = np.unravel_index(plane, self.array.shape[:-3]) if self.array.ndim > 3 else ()
        return self.array[(*index, *rect.within(self.rect), slice(-1 if self.encoding.has_alpha else None))]

    def window(self, plane: int, rect: Rect) -> Array | None:
        """The memory in which to compute a region's values, so that `write` has nothing to copy. Pixels are packed."""
        fits = self.array.dtype == self.dtype and not self.encoding.has_alpha and rect.overlap(self.rect) == rect
        return self._place(plane, rect) if fits else None

    def write(self, plane: int, rect: Rect, pixels: Pixels) -> None:
        shared = rect.overlap(self.rect)
        # NumPy skips the assignment of memory to itself.
        self._place(plane, shared)[...] = self.encoding.encode(pixels)[shared.within(rect)]


def run_arrays(circuit: Circuit, arrays: Mapping[str, Array], settings: Settings) -> dict[str, Array]:
    """Every output, Y x X x channels, from plain (Y, X) or (Y, X, C) arrays."""
    images = {name: Planes(np.atleast_3d(array)) for name, array in arrays.items()}
    return {name: planes.array for name, planes in run_planes(circuit, images, settings).items()}


def run_planes(circuit: Circuit, images: Mapping[str, Planes], settings: Settings) -> dict[str, Planes]:
    """Every output, with the stack of the first input."""
    first = next(iter(images.values()))
    encodings = [Encoding.of(node, first) for node in circuit.outputs.values()]
    tile = (1, 1) if settings.chunk else (256, 512)
    references, is_one_fit = references_of(circuit), settings.fit == "all"
    arrays: list[Array] = []
    with temporary_scratch(settings.scratch) as scratch:
        for index, executor in _parts(circuit, images, settings, scratch):
            fitted = fitted_to_planes(circuit, executor, planes_measurer(executor)) if is_one_fit else circuit
            targets = [Target(node, e.computed) for node, e in zip(fitted.outputs.values(), encodings, strict=True)]
            plan = cached_plan(fitted, executor.inputs.facts(settings.channels), targets)
            arrays = arrays or [
                np.empty((*first.array.shape[:-1], channels + each.has_alpha), each.dtype)
                for channels, each in zip(plan.channels, encodings, strict=True)
            ]
            sinks = [ArraySink(out[index], plan.facts.image, each) for out, each in zip(arrays, encodings, strict=True)]
            with_enough_precision(plan, lambda plan: executor.pipeline(plan, tile).render(sinks))  # noqa: B023
    masked = _masked({name: each for name, each in images.items() if not any(name in group for group in references)})
    return {
        name: _completed(array, encoding, first, masked)
        for name, array, encoding in zip(circuit.outputs, arrays, encodings, strict=True)
    }


def _parts(
    circuit: Circuit, images: Mapping[str, Planes], settings: Settings, scratch: Callable[[], Path]
) -> Iterator[tuple[tuple[int, ...], Executor]]:
    """The whole stack, or else plane after plane, if each takes its range from its own data."""

    def prepared(images: Mapping[str, Planes]) -> Executor:
        sources = {name: ArraySource(planes, settings.value_range) for name, planes in images.items()}
        executor = Executor(
            inputs_for(circuit, sources, settings), settings, ThreadRunner(settings.worker_count), scratch
        )
        executor.prepare()
        return executor

    whole = prepared(images)
    is_uniform = all(_suits_every_plane(whole.inputs.sources[name], each.array.dtype) for name, each in images.items())
    for index in [()] if is_uniform or settings.fit == "all" else np.ndindex(next(iter(images.values())).stack):
        part = prepared({name: planes.plane(index) for name, planes in images.items()}) if index else whole
        for name in filter(circuit.uses_range, images):
            warn_of_range(data_range_of(part.inputs.sources[name]))
        yield index, part


def _suits_every_plane(source: Source, dtype: np.dtype[Any]) -> bool:
    """Whether each plane on its own would have the source's range."""
    found = data_range_of(source)
    return source.header.planes == 1 or found is None or (dtype.kind == "f" and found == (0, 1, 0))


def _masked(images: Mapping[str, Planes]) -> Any:
    """The pixels that any of the images masks, or None if no array is a masked one."""
    shape, masked = next(iter(images.values())).array.shape[:-1], None
    for planes in images.values():
        if (mask := planes.masked()) is not None:
            mask = np.broadcast_to(mask if mask.shape == shape else mask.reshape(shape[-2:]), shape)
            masked = mask if masked is None else masked | mask
    return masked


def _completed(array: Array, encoding: Encoding, first: Planes, masked: Array | None) -> Planes:
    if encoding.has_alpha:
        array[..., -1] = first.array[..., -1]
    if masked is not None:
        array = np.ma.masked_array(array, masked[..., None].repeat(array.shape[-1], axis=-1))
    return Planes(array, encoding.has_alpha, encoding.nodata)
