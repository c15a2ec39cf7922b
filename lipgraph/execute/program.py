"""A pass with its constants filled in, run block by block on a region in memory: interpreted, or compiled."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from lipgraph.errors import LipgraphError
from lipgraph.geometry import Rect
from lipgraph.kernels import Array
from lipgraph.kernels.layout import interleave
from lipgraph.node.failures import OpFailure
from lipgraph.plan import Pass, Plan
from lipgraph.plan.compiling import why_interpreted
from lipgraph.plan.facts import Origins
from lipgraph.plan.passes import Step
from lipgraph.plan.pointwise import Samples
from lipgraph.plan.spatial import Reduce
from lipgraph.plan.state import BlockState
from lipgraph.plan.terms import BlockContext, Term, evaluate
from lipgraph.record import Record

if TYPE_CHECKING:
    from lipgraph.compile import Segment

Poll = Callable[[], None]
Known = Sequence[dict[Term, Any]]
"""For each lane, the results of the passes so far."""


def carry_on() -> None:
    """The poll of work that nothing interrupts."""


class Region(NamedTuple):
    """The inputs' samples, Y x X x channels, on a rectangle that includes the halo."""

    rect: Rect
    samples: Mapping[str, Array]
    valid: Array | None
    missing: Mapping[str, Array] = {}
    """For the inputs that have any: the samples of valid pixels that hold nodata."""

    def missing_in(self, origins: Origins | None) -> Array | None:
        """The samples of a result that rest on missing ones. If no band has moved, they are the first input's."""
        if origins is None or not self.missing:
            return self.missing.get(next(iter(self.samples), ""))
        flags = np.zeros((*self.rect.shape, len(origins)), bool)
        for channel, bands in enumerate(origins):
            for name, band in bands:
                if name in self.missing:
                    flags[..., channel] |= self.missing[name][..., band]
        return flags

    def lane(self, lane: int, lanes: int) -> "Region":
        """One band by itself, if the bands run side by side. Its missing samples are then invalid pixels."""
        if lanes == 1:
            return self

        def band(bands: Array) -> Array:
            return bands[..., lane : lane + 1] if bands.shape[2] > 1 else bands

        masks = [~band(flags)[..., 0] for flags in self.missing.values()]
        masks += [] if self.valid is None else [self.valid]
        valid = reduce(np.logical_and, masks) if masks else None
        return Region(self.rect, {name: band(bands) for name, bands in self.samples.items()}, valid)


class Program(Record):
    """It holds no term and no node, so it is small and flat to send to a worker."""

    steps: tuple[Step, ...]
    results: tuple[int, ...]
    lanes: tuple[list[Any], ...]
    """The constants of each."""
    image: Rect
    dtype: np.dtype[Any]
    block: tuple[int, int]
    compiled: bool = False
    origins: tuple[Origins | None, ...] = ()

    @classmethod
    def bind(cls, plan: Plan, each: Pass, known: Known, block: tuple[int, int], *, compiled: bool = True) -> "Program":
        """Unless `compiled` forbids it, the steps are compiled where that pays."""

        def narrowed(value: Any) -> Any:
            is_float = isinstance(value, np.ndarray) and value.dtype.kind == "f"
            return value.astype(plan.dtype, order="C", copy=False) if is_float else value

        with np.errstate(over="ignore"):
            lanes = tuple([narrowed(value) for value in evaluate(each.constants, lane)] for lane in known)
        compiled = compiled and why_interpreted(plan, each) is None
        return cls(each.steps, each.results, lanes, plan.facts.image, plan.dtype, block, compiled, each.origins)

    def __reduce__(self) -> tuple[Any, ...]:
        # Without the machine code: each process compiles for its own processor.
        return Program, self._values()

    @cached_property
    def _schedule(self) -> Sequence["int | Segment"]:
        """The slots of the steps that are interpreted, and between them the segments that are compiled."""
        first = len(self.lanes[0])
        if not self.compiled:
            return range(first, first + len(self.steps))
        from lipgraph.compile import segmented

        return segmented(self.steps, self.results, first, self.dtype)

    def _blocks(self, rect: Rect) -> Iterator[Rect]:
        reads = sum(isinstance(step.rule, Samples) for step in self.steps)
        is_one_segment = len(self._schedule) == reads + 1 and not isinstance(self._schedule[-1], int)
        if not is_one_segment:
            return rect.tiles(*self.block)
        from lipgraph.compile import call_shape

        return rect.tiles(*call_shape(self.steps, rect))

    @cached_property
    def _halo(self) -> int:
        return max(step.halo + step.rule.margin() for step in self.steps)

    def needs(self, rect: Rect) -> Rect:
        return rect.grown(self._halo).overlap(self.image)

    def _step(self, slot: int) -> Step:
        return self.steps[slot - len(self.lanes[0])]

    def _interpret(self, slot: int, state: BlockState, samples: Mapping[str, Array]) -> None:
        rule, arguments, halo, _, _, overwrites, node = self._step(slot)
        rect = state.grown(halo)
        held = state.grown(halo + margin) if (margin := rule.margin()) else rect
        args = [state.on(each, held) for each in arguments]
        valid = None if state.valid is None else state.valid[held.within(state.region)]
        out = _suits_kernels(state.outs.get(slot)) if overwrites is None else args[arguments.index(overwrites)]
        context = BlockContext(rect, held, self.dtype, valid, samples, state.region, state.poll, out)
        try:
            value = rule.apply(context, *args)
        except Exception as error:
            _blame(node, error)
        state.values[slot], state.covers[slot] = value, rect

    def _run_block(self, lane: int, region: Region, block: Rect, poll: Poll, outs: Mapping[int, Array]) -> list[Any]:
        """The results on one block. `outs` offers memory for those that are fields, by slot."""
        samples = {name: array.transpose(2, 0, 1) for name, array in region.samples.items()}
        valid = region.valid
        if valid is not None and valid[self.needs(block).within(region.rect)].all():
            valid = None
        constants = dict(enumerate(self.lanes[lane]))
        state = BlockState(lane, block, self.image, constants, {}, outs, valid, region.rect, poll)
        with np.errstate(all="ignore"):
            for item in self._schedule:
                poll()
                if isinstance(item, int):
                    self._interpret(item, state, samples)
                else:
                    item.run(state)
                for freed in self._step(item).frees if isinstance(item, int) else item.frees:
                    state.values.pop(freed, None)
        return [state.on(slot, block) for slot in self.results]

    def summarise(self, region: Region, rect: Rect, poll: Poll = carry_on) -> list[list[Any]]:
        """For each lane, the summaries of a rectangle."""
        blocks, lanes = list(self._blocks(rect)), len(self.lanes)
        return [
            reduce(self._merge_lane, (self._run_block(lane, part, block, poll, {}) for block in blocks))
            for lane, part in enumerate(region.lane(lane, lanes) for lane in range(lanes))
        ]

    def _merge_lane(self, first: list[Any], second: list[Any]) -> list[Any]:
        merged = []
        for slot, a, b in zip(self.results, first, second, strict=True):
            step = self._step(slot)
            assert isinstance(step.rule, Reduce)
            try:
                merged.append(step.rule.merge(a, b))
            except Exception as error:
                _blame(step.node, error)
        return merged

    def merge(self, first: list[list[Any]], second: list[list[Any]]) -> list[list[Any]]:
        return list(map(self._merge_lane, first, second))

    def masks(self, region: Region, rect: Rect) -> Iterator[list[Array | None]]:
        """For each result on a rectangle: its valid pixels, and its missing samples."""
        for origins in self.origins or [None] * len(self.results):
            masks = region.valid, region.missing_in(origins)
            yield [None if mask is None else mask[rect.within(region.rect)] for mask in masks]

    def render(
        self,
        region: Region,
        rect: Rect,
        dtypes: Sequence[np.dtype[Any]],
        poll: Poll = carry_on,
        into: Sequence[Array | None] = (),
    ) -> list[Array]:
        """Each result on a rectangle, Y x X x channels, with the lanes side by side. `into` may offer their memory."""
        counts, lanes = [self._step(slot).channels for slot in self.results], len(self.lanes)
        outs = [
            np.empty((*rect.shape, count * lanes), dtype) if given is None else given
            for count, dtype, given in zip_longest(counts, dtypes, into)
        ]
        for lane in range(lanes):
            part = region.lane(lane, lanes)
            for block in self._blocks(rect):
                places = [
                    out[*block.within(rect), lane * count : (lane + 1) * count]
                    for out, count in zip(outs, counts, strict=True)
                ]
                offered = {slot: place.transpose(2, 0, 1) for slot, place in zip(self.results, places, strict=True)}
                for field, place in zip(self._run_block(lane, part, block, poll, offered), places, strict=True):
                    if not np.may_share_memory(field, place):
                        interleave(field.astype(place.dtype, copy=False), place)
        return outs


def _blame(node: str, error: Exception) -> NoReturn:
    if isinstance(error, OpFailure):
        raise error.at(node) from error.__cause__
    if isinstance(error, LipgraphError | MemoryError | OSError):
        raise error
    raise LipgraphError(f"node {node!r} failed: {type(error).__name__}: {error}") from error


def _suits_kernels(out: Array | None) -> Array | None:
    """Grey codes are laid out as a field is, so their step can write them in place."""
    return out if out is not None and out.dtype.kind == "u" and out.strides[2] == out.itemsize else None
