"""A segment: consecutive steps of a pass that run as one kernel, and how fields get in and out of it."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import lru_cache
from math import inf
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from lipgraph.compile import lower
from lipgraph.compile.expressions import Block, Expression, Located, read, write
from lipgraph.compile.kernel import Kernel, has_packed_rows
from lipgraph.compile.llvm import machine
from lipgraph.compile.statistics import Summary
from lipgraph.geometry import Rect
from lipgraph.kernels import Array
from lipgraph.kernels.layout import interleave
from lipgraph.plan.passes import Step
from lipgraph.plan.pointwise import Samples
from lipgraph.plan.spatial import Reduce
from lipgraph.plan.state import BlockState

_VALID = "valid"
# Lowering takes as long as a few megapixels do. What is remembered holds its constants, and the bases of its image.
_MOST_REMEMBERED, _SMALL_IMAGE, _SMALL_CONSTANTS = 32, 2**24, 2**18
Lowered = tuple[Kernel, dict[int, Summary]]


class _Variant(NamedTuple):
    """What a segment's code depends on, besides its steps."""

    lane: int
    masked: bool
    dtypes: tuple[np.dtype[Any], ...]
    """Of the outputs."""


@lru_cache(maxsize=_MOST_REMEMBERED)
def _remembered(meaning: Hashable) -> list[Lowered]:
    """The place for the kernel of all segments that have the same steps and constants."""
    return []


class Segment:
    """It is lowered and compiled when it first runs, since the constants' values decide the precisions."""

    def __init__(
        self, slots: Sequence[int], steps: Mapping[int, Step], results: Sequence[int], dtype: np.dtype[Any]
    ) -> None:
        self._slots, self._steps, self._dtype = slots, steps, dtype
        own = [steps[slot] for slot in slots]
        self._inputs = sorted({arg for step in own for arg in step.args if arg in steps} - {*slots})
        self._shared = {arg for slot, step in steps.items() if slot not in slots for arg in step.args} & {*slots}
        """Fields that later steps read."""
        self._outputs = [s for s in slots if s in {*self._shared, *results} and not isinstance(steps[s].rule, Reduce)]
        self._kernels: dict[_Variant, Lowered] = {}
        self._lock = Lock()
        self.frees = [slot for step in own for slot in step.frees]

    def _read(self, slot: int) -> list[Expression]:
        """Samples are interleaved, and fields are planes."""
        rule, count = self._steps[slot].rule, self._steps[slot].channels
        if isinstance(rule, Samples):
            return read(slot, rule.dtype, count)
        return [channel for k in range(count) for channel in read((slot, k), self._dtype)]

    def _written(self, slot: int, field: list[Expression], dtype: np.dtype[Any]) -> list[Expression]:
        field = field * self._steps[slot].channels if len(field) == 1 else field
        if slot not in self._shared:
            return [write(slot, dtype, field)]
        return [write((slot, k), dtype, [channel], self._steps[slot].halo) for k, channel in enumerate(field)]

    def _kernel(self, variant: _Variant, state: BlockState) -> Lowered:
        """The images of a batch share it, unless their statistics are among its constants."""
        own = tuple(self._steps[slot] for slot in self._slots)
        constants = [state.values[arg] for step in own for arg in step.args if arg not in self._steps]
        size = sum(each.nbytes if isinstance(each, np.ndarray) else inf for each in constants)
        if state.image.area > _SMALL_IMAGE or size > _SMALL_CONSTANTS:
            return self._lowered(variant, state)
        values = tuple((each.dtype, each.shape, each.tobytes()) for each in constants)
        slots = tuple(self._slots), tuple(self._outputs), frozenset(self._shared)
        inputs = tuple(self._steps[slot] for slot in self._inputs)
        if not (place := _remembered((own, inputs, slots, values, self._dtype, variant, machine.host()))):
            place.append(self._lowered(variant, state))
        return place[0]

    def _lowered(self, variant: _Variant, state: BlockState) -> Lowered:
        context = lower.Context(read(_VALID, np.dtype("u1"))[0].within((0, 1)) if variant.masked else None, self._dtype)
        values = {**state.values, **{slot: self._read(slot) for slot in self._inputs}}
        for slot in self._slots:
            values[slot] = lower.lower(self._steps[slot], [values[arg] for arg in self._steps[slot].args], context)
        summaries = {slot: values[slot] for slot in self._slots if isinstance(values[slot], Summary)}
        sinks = [sink for summary in summaries.values() for sink in summary.sinks]
        for slot, dtype in zip(self._outputs, variant.dtypes, strict=True):
            sinks += self._written(slot, values[slot], dtype)
        return Kernel(sinks, self._dtype, state.poll), summaries

    def _given(self, slot: int, field: Array, rect: Rect) -> Iterator[tuple[Any, Located]]:
        step = self._steps[slot]
        if isinstance(step.rule, Samples):
            yield slot, Located(_packed(field.astype(step.rule.dtype, copy=False)), rect.top, rect.left)
            return
        planes = np.broadcast_to(field.astype(self._dtype, copy=False), (step.channels, *rect.shape))
        yield from (((slot, k), Located(_packed(plane[None]), rect.top, rect.left)) for k, plane in enumerate(planes))

    def _room(self, slot: int, state: BlockState) -> dict[Any, Located]:
        """Make an output's memory, and give the arrays that the kernel writes."""
        step = self._steps[slot]
        rect = state.covers[slot] = state.grown(step.halo if slot in self._shared else 0)
        if slot in self._shared:
            planes = state.values[slot] = np.empty((step.channels, *rect.shape), self._dtype)
            return {(slot, k): Located(plane[..., None], rect.top, rect.left) for k, plane in enumerate(planes)}
        pixels = state.outs[slot].transpose(1, 2, 0)
        pixels = pixels if has_packed_rows(pixels) else np.empty(pixels.shape, pixels.dtype)
        state.values[slot] = pixels.transpose(2, 0, 1)
        return {slot: Located(pixels, rect.top, rect.left)}

    def run(self, state: BlockState) -> None:
        """Add its outputs to the state."""
        values = state.values
        pixels = dict(pair for slot in self._inputs for pair in self._given(slot, values[slot], state.covers[slot]))
        if state.valid is not None:
            pixels[_VALID] = Located(_packed(state.valid.view(np.uint8)[None]), state.region.top, state.region.left)
        for slot in self._outputs:
            pixels |= self._room(slot, state)
        variant = _Variant(state.lane, _VALID in pixels, tuple(values[slot].dtype for slot in self._outputs))
        with self._lock:
            if variant not in self._kernels:
                self._kernels[variant] = self._kernel(variant, state)
        kernel, summaries = self._kernels[variant]
        block = Block(state.rect, state.image, pixels)
        found = iter(kernel(block))
        for slot, summary in summaries.items():
            values[slot] = summary.collect([next(found) for _ in summary.sinks], state.rect)
            if summary.refined and (finer := summary.refined(values[slot])):
                values[slot] = finer.collect(Kernel(finer.sinks, self._dtype, state.poll)(block), state.rect)


def _packed(field: Array) -> Array:
    """A field as Y x X x channels with packed rows, copied only if it is laid out otherwise."""
    pixels = field.transpose(1, 2, 0)
    if not has_packed_rows(pixels):
        pixels = np.empty(pixels.shape, pixels.dtype)
        interleave(field, pixels)
    return pixels
