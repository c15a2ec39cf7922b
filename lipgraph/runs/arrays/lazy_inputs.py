"""The inputs of a lazy run: dask arrays, whose chunks are read as arrays in memory are."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize

from lipgraph.errors import UsageError
from lipgraph.execute.conditions import check_channels, frozen_range, is_by_band
from lipgraph.execute.inputs import check_alike, facts_of
from lipgraph.execute.settings import Channels, Settings
from lipgraph.graph import Circuit
from lipgraph.io import Header, Pixels, ranges, samples
from lipgraph.io.arrays import ArraySource, Planes
from lipgraph.kernels import Array
from lipgraph.node.op import Physical
from lipgraph.plan import Facts, references_of
from lipgraph.runs.arrays.doubts import warn_of_range
from lipgraph.runs.arrays.taskgraph import Index, TaskGraph

_NO_FRACTION = -(2.0**200)
"""Stands for nodata among fractions of white."""


class Decoding(NamedTuple):
    """How an input's chunks are read."""

    has_alpha: bool = False
    nodata: float | None = None
    value_range: samples.Range | None = None
    names: tuple[str, ...] = ()

    def source(self, chunk: Array) -> ArraySource:
        return ArraySource(Planes(chunk, self.has_alpha, self.nodata, self.names), self.value_range)

    def read(self, chunk: Array) -> Pixels:
        source = self.source(chunk)
        return source.read(0, source.header.rect)

    def header(self, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Header:
        return self.source(np.broadcast_to(np.zeros((), dtype), shape)).header


def _counted(decoding: Decoding, chunk: Array) -> Array:
    colours = chunk[..., :-1] if decoding.has_alpha else chunk
    return ranges.counted(colours, decoding.read(chunk).valid, decoding.nodata)


def _survey(decoding: Decoding, chunk: Array) -> ranges.Survey | None:
    return ranges.survey(_counted(decoding, chunk))


def _tally(decoding: Decoding, chunk: Array, fence: samples.Range | None) -> ranges.Tally | None:
    return fence and ranges.tally(_counted(decoding, chunk), fence)


def _listed(*results: Any) -> list[Any]:
    return list(results)


def _span(dtype: np.dtype[Any], surveys: list[ranges.Survey | None], *tallies: ranges.Tally | None) -> samples.Range:
    found = ranges.data_range(dtype, surveys, tallies)
    warn_of_range(found)
    return found.black, found.white


def _fractions(decoding: Decoding, chunk: Array, span: samples.Range) -> Array:
    """Alpha follows as 0 or 1, so that transparent pixels keep their colours."""
    colours = chunk[..., :-1] if decoding.has_alpha else chunk
    values, _, valid, missing = decoding._replace(has_alpha=False, value_range=span).read(colours)
    fractions = (values.astype(float) - samples.shift(chunk.dtype) - span[0]) / (span[1] - span[0])
    if missing is not None:
        fractions[missing] = _NO_FRACTION
    if valid is not None:
        broken = ~np.isfinite(colours)
        fractions[broken | ~(valid | broken.any(axis=2))[..., None]] = np.nan
    alpha = decoding.read(chunk).alpha if decoding.has_alpha else None
    return fractions if alpha is None else np.dstack([fractions, alpha > 0])


def fitted_together(stack: tuple[int, ...], settings: Settings) -> list[list[Index]]:
    """The planes in C order, in the groups that get one fit."""
    planes = list(np.ndindex(stack))
    return [planes] if settings.fit == "all" else [[plane] for plane in planes]


def _in_own_range(array: da.Array, decoding: Decoding, settings: Settings) -> da.Array:
    """As fractions of the range that the planes of each group have together."""
    graph, stack = TaskGraph(tokenize(array.name, repr(decoding), settings.fit)), array.shape[:-3]
    grid, survey, tally, arguments = graph.grid(array), partial(_survey, decoding), partial(_tally, decoding), []
    for group in fitted_together(stack, settings):
        pieces = [graph.piece(array, plane, rect) for plane in group for rect in grid.rects.values()]
        surveys = graph.add("surveys", _listed, *(graph.add("survey", survey, each) for each in pieces))
        fence = graph.add("fence", ranges.fence, surveys)
        tallies = [graph.add("tally", tally, each, fence) for each in pieces]
        span = graph.add("range", partial(_span, array.dtype), surveys, *tallies)
        arguments += [(each, span) for each in pieces]
    return graph.array(partial(_fractions, decoding), arguments, stack, grid, array.shape[-1], np.dtype(float))


def _has_own_range(planes: Planes, value_range: samples.Range | None) -> bool:
    return value_range is None and not samples.largest_code(planes.array.dtype)


def _as_dask(name: str, planes: Planes) -> Planes:
    array = da.asarray(planes.array)
    if hasattr(array._meta, "mask"):
        raise UsageError(f"input {name!r} is a masked dask array: expected floats, with NaN for invalid pixels")
    return planes._replace(array=array)


class LazyInputs:
    """What the passes read: the graph's inputs, and the stored numbers of those that are measured."""

    def __init__(self, circuit: Circuit, images: Mapping[str, Planes], settings: Settings) -> None:
        self._images = {name: _as_dask(name, planes) for name, planes in images.items()}
        self._settings, references = settings, references_of(circuit)
        self.first = next(iter(self._images.values()))
        headers = {
            name: Decoding(each.has_alpha).header(each.array.dtype, each.array.shape)
            for name, each in self._images.items()
        }
        check_alike(headers, references)
        for name, header in headers.items():
            check_channels(circuit, name, "the array", header, settings)
        self._channels: Channels = "each" if is_by_band(circuit) else settings.channels
        self._ranges = {
            name: frozen_range(circuit, name, header, settings) or settings.value_range
            for name, header in headers.items()
        }
        for name, each in self._images.items():
            if _has_own_range(each, self._ranges[name]) and not circuit.uses_range(name):
                self._ranges[name] = (0, 1)  # Any will do, and spares the pass that finds one.
        # `physical` wants the numbers that fractions of white have lost, so these are read once more, as they are.
        measures = [node for node in circuit.nodes if node.op and isinstance(node.op.footprint, Physical)]
        scaled = [name for name, each in self._images.items() if _has_own_range(each, self._ranges[name])]
        self._stored = {name: f"{name}.stored" for node in measures if (name := node.inputs[0].name) in scaled}
        self._references = [[*group, *(self._stored[n] for n in group if n in self._stored)] for group in references]
        self.read = {name: self._decodable(name, self._ranges[name]) for name in self._images}
        self.read |= {alias: self._decodable(name, (0, 1)) for name, alias in self._stored.items()}

    def _rechunked(self, name: str) -> da.Array:
        """Inputs whose pixels meet are cut like the first of them."""
        leader = next((self._images[group[0]] for group in self._references if name in group), self.first)
        own = [tuple(filter(None, axis)) for axis in leader.array.chunks[-3:-1]]
        image, side = self._images[name], self._settings.chunk
        return image.array.rechunk((*[1] * len(image.stack), *([side] * 2 if side else own), -1))

    def _decodable(self, name: str, value_range: samples.Range | None) -> tuple[da.Array, Decoding]:
        """If its range comes from the data, it becomes fractions of white."""
        image, array = self._images[name], self._rechunked(name)
        decoding = Decoding(image.has_alpha, image.nodata, value_range, image.names)
        if not _has_own_range(image, value_range):
            return array, decoding
        nodata = None if image.nodata is None else _NO_FRACTION
        return _in_own_range(array, decoding, self._settings), decoding._replace(nodata=nodata, value_range=(0, 1))

    def alpha(self) -> da.Array:
        """Of the first input, if it has any."""
        return self._rechunked(next(iter(self._images)))[..., -1:]

    def facts(self) -> Facts:
        def linked(facts: Facts) -> Facts:
            inputs = {name: coding._replace(stored=self._stored.get(name)) for name, coding in facts.inputs.items()}
            return facts._replace(inputs=inputs, references=tuple(map(linked, facts.references)))

        headers = {
            name: decoding.header(array.dtype, array.shape[-3:]) for name, (array, decoding) in self.read.items()
        }
        return linked(facts_of(headers, self._channels, self._references))
