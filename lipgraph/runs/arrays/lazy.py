"""A run from dask arrays to dask arrays. It only builds a dask graph: statistics are tasks that later ones wait for."""

from collections.abc import Mapping, Sequence
from functools import cache, partial, reduce
from itertools import product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import TaskRef

from lipgraph.execute.program import Program, Region
from lipgraph.execute.settings import Settings
from lipgraph.execute.threads import single_threaded
from lipgraph.geometry import Rect
from lipgraph.graph import Circuit
from lipgraph.io import Pixels
from lipgraph.io.arrays import Planes
from lipgraph.kernels import Array
from lipgraph.plan import Facts, Plan, Target
from lipgraph.plan.passes import DOUBLE
from lipgraph.plan.per_plane import is_pooled
from lipgraph.plan.precision import single_suffices
from lipgraph.plan.spatial import Transform
from lipgraph.plan.terms import Term
from lipgraph.plan.tiling import block_for
from lipgraph.plan.units import LANE
from lipgraph.runs.arrays.encoding import Encoding
from lipgraph.runs.arrays.lazy_filters import filtered
from lipgraph.runs.arrays.lazy_inputs import Decoding, LazyInputs, fitted_together
from lipgraph.runs.arrays.pickled import Pickled
from lipgraph.runs.arrays.taskgraph import Index, TaskGraph, is_one_plane
from lipgraph.runs.fingerprint import fingerprint
from lipgraph.runs.plan_cache import cached_plan, plugin_code

_FAN_IN = 8


class _Held(NamedTuple):
    """One lane of a filtered plane, on the rectangle that a task needs."""

    values: Array
    rect: Rect

    def read(self, rect: Rect) -> Array:
        return np.ascontiguousarray(self.values[rect.within(self.rect)].transpose(2, 0, 1))


def _bind(pickled: Pickled[Plan], index: int, chunk: int | None, *statistics: list[list[Any]]) -> Pickled[Program]:
    """The program of a pass. Transforms stay blank in it: each task fills in its own part of them."""
    plan = pickled.open()
    earlier = plan.passes[:index]
    known: list[dict[Term, Any]] = [
        {LANE: lane} | {each.yields[0]: None for each in earlier} for lane in range(plan.facts.lanes)
    ]
    for each, results in zip((each for each in earlier if not each.transform), statistics, strict=True):
        for lane, values in zip(known, results, strict=True):
            lane.update(zip(each.yields, values, strict=True))
    plan = plan.on(own := plan.passes[index])
    return Pickled(Program.bind(plan, own, known, block_for(plan, own, chunk)))


def _run(
    rect: Rect,
    decodings: Mapping[str, Decoding],
    slots: Sequence[int],
    encodings: Sequence[Encoding] | None,
    pickled: Pickled[Program],
    *pieces: Array,
) -> Any:
    """A chunk's summaries or, given their encodings, its outputs. The pieces are inputs, and then transforms."""
    program = pickled.open()
    held, lanes = program.needs(rect), tuple(map(list, program.lanes))
    read = {name: decoding.read(piece) for (name, decoding), piece in zip(decodings.items(), pieces, strict=False)}
    for slot, part in zip(slots, pieces[len(read) :], strict=True):
        for constants, values in zip(lanes, np.split(part, len(lanes), axis=2), strict=True):
            constants[slot] = _Held(values, held)
    masks = [pixels.valid for pixels in read.values() if pixels.valid is not None]
    valid = reduce(np.logical_and, masks) if masks else None
    program = program.replaced(lanes=lanes)
    missing = {name: pixels.missing for name, pixels in read.items() if pixels.missing is not None}
    region = Region(held, {name: pixels.values for name, pixels in read.items()}, valid, missing)
    with single_threaded():
        if encodings is None:
            return program.summarise(region, rect)
        results = program.render(region, rect, [encoding.computed for encoding in encodings])
    if isinstance(program.steps[-1].rule, Transform):
        return [Pixels(values) for values in results]
    return [Pixels(values, None, *masks) for values, masks in zip(results, program.masks(region, rect), strict=True)]


def _encoded(encoding: Encoding, index: int, results: list[Pixels], alpha: Array | None = None) -> Array:
    if alpha is None:
        return encoding.encode(results[index])
    encoded = encoding.encode(results[index]._replace(alpha=alpha[..., 0] > 0))
    return np.concatenate([encoded, alpha], axis=2, dtype=encoding.dtype)


def _merge(pickled: Pickled[Program], *summaries: list[list[Any]]) -> list[list[Any]]:
    return reduce(pickled.open().merge, summaries)


def _merged(graph: TaskGraph, program: TaskRef, results: list[TaskRef]) -> TaskRef:
    while len(results) > 1:
        results = [
            graph.add("merge", _merge, program, *results[i : i + _FAN_IN]) for i in range(0, len(results), _FAN_IN)
        ]
    return results[0]


def _mixed(are_pooled: Sequence[bool], pooled: list[list[Any]], own: list[list[Any]]) -> list[list[Any]]:
    return [
        [of_all if is_pooled else of_one for is_pooled, of_all, of_one in zip(are_pooled, *lanes, strict=True)]
        for lanes in zip(pooled, own, strict=True)
    ]


def run_lazily(circuit: Circuit, images: Mapping[str, Planes], settings: Settings) -> dict[str, Planes]:
    """Every output, with the stack and the chunks of the first input. The same call gives the same dask names."""
    inputs = LazyInputs(circuit, images, settings)
    first = inputs.first
    encodings = [Encoding.of(node, first) for node in circuit.outputs.values()]
    # A plugin in a notebook has no file for the fingerprint to go by.
    token = tokenize(fingerprint(circuit, [], settings.channels, settings.chunk, encodings), plugin_code(circuit))
    results = _Build(Pickled(_planned(circuit, inputs.facts(), encodings)), inputs, settings, token).outputs(encodings)
    cuts = {axis: tuple(filter(None, lengths)) for axis, lengths in enumerate(first.array.chunks[:-3])}
    return {
        name: Planes(result.rechunk(cuts), encoding.has_alpha, encoding.nodata)
        for name, encoding, result in zip(circuit.outputs, encodings, results, strict=True)
    }


def _planned(circuit: Circuit, facts: Facts, encodings: Sequence[Encoding]) -> Plan:
    targets = [Target(node, each.computed) for node, each in zip(circuit.outputs.values(), encodings, strict=True)]
    plan = cached_plan(circuit, facts, targets)
    # A lazy run cannot start again if its statistics turn out to need float64.
    return plan._replace(dtype=DOUBLE) if plan.preparatory or not single_suffices(plan, {}) else plan


class _Build:
    """One dask graph for all planes. An array for each would take time by the square of their number."""

    def __init__(self, plan: Pickled[Plan], inputs: LazyInputs, settings: Settings, token: str) -> None:
        self._plan, self._inputs, self._stack = plan.open(), inputs, inputs.first.stack
        self._groups = fitted_together(self._stack, settings)
        read = [(array.name, repr(decoding)) for array, decoding in inputs.read.values()]
        self._graph = graph = TaskGraph(tokenize(token, settings.fit, read))
        self._statistics: dict[Index, list[TaskRef]] = {plane: [] for group in self._groups for plane in group}
        self._filtered: dict[Term, da.Array] = {}
        self._bound = cache(
            lambda index, *known: graph.add("bind", partial(_bind, plan, index, settings.chunk), *known)
        )

    def outputs(self, encodings: Sequence[Encoding]) -> list[da.Array]:
        plan, precise = self._plan, Encoding(self._plan.dtype)
        for index, each in enumerate(plan.preparatory):
            if each.transform:
                (field,) = self._rendered(index, [precise], [each.steps[-1].channels * plan.facts.lanes])
                self._filtered[each.yields[0]] = filtered(field, each.transform)
            else:
                for group in self._groups:
                    self._measure(index, group)
        return self._rendered(len(plan.passes) - 1, encodings, plan.channels)

    def _arrays(self, index: int) -> list[da.Array]:
        return [self._inputs.read[name][0] for name in self._plan.passes[index].facts.inputs]

    def _program(self, index: int, plane: Index) -> TaskRef:
        return self._bound(index, *self._statistics[plane])

    def _tasks(self, index: int, plane: Index, encodings: Sequence[Encoding] | None) -> list[TaskRef]:
        """A pass over a plane's chunks."""
        each, graph, arrays, results = self._plan.passes[index], self._graph, self._arrays(index), []
        stored = {slot: self._filtered[term] for slot, term in enumerate(each.constants) if term in self._filtered}
        decodings = {name: self._inputs.read[name][1] for name in each.facts.inputs}
        program = self._program(index, plane)
        for rect in graph.grid(arrays[0]).rects.values():
            held = rect.grown(each.halo).overlap(each.facts.image)
            pieces = [graph.piece(array, plane, held) for array in (*arrays, *stored.values())]
            results.append(graph.add("chunk", partial(_run, rect, decodings, [*stored], encodings), program, *pieces))
        return results

    def _measure(self, index: int, planes: Sequence[Index]) -> None:
        """Note what each of these planes, which get one fit, is to know after a pass."""
        graph, are_pooled = self._graph, [is_pooled(summary) for summary in self._plan.passes[index].yields]
        found = [_merged(graph, self._program(index, plane), self._tasks(index, plane, None)) for plane in planes]
        if len(planes) > 1 and any(are_pooled):
            # An image that serves every plane counts once.
            distinct = found[:1] if all(map(is_one_plane, self._arrays(index))) else found
            total, mixed = _merged(graph, self._program(index, planes[-1]), distinct), partial(_mixed, are_pooled)
            found = [total if all(are_pooled) else graph.add("pool", mixed, total, own) for own in found]
        for plane, known in zip(planes, found, strict=True):
            self._statistics[plane].append(known)

    def _rendered(self, index: int, encodings: Sequence[Encoding], channels: Sequence[int]) -> list[da.Array]:
        graph, arrays = self._graph, []
        grid = graph.grid(self._arrays(index)[0])
        results = [result for plane in self._statistics for result in self._tasks(index, plane, encodings)]
        for number, (encoding, count) in enumerate(zip(encodings, channels, strict=True)):
            columns = [results]
            if encoding.has_alpha:
                alpha, places = self._inputs.alpha(), product(self._statistics, grid.rects.values())
                columns.append([graph.piece(alpha, *place) for place in places])
            encode, arguments = partial(_encoded, encoding, number), zip(*columns, strict=True)
            arrays.append(graph.array(encode, arguments, self._stack, grid, count + encoding.has_alpha, encoding.dtype))
        return arrays
