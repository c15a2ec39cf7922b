"""Rules that look beyond one pixel: at a neighbourhood, at windows, or at the whole plane."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lipgraph.kernels import Array
from lipgraph.kernels.bases import Grid, Waves
from lipgraph.kernels.frequency import Gains, Response
from lipgraph.kernels.neighbourhood import WrongShape, filter_block, margin_for
from lipgraph.kernels.stencils import Stencil
from lipgraph.kernels.summaries import Projection, Reducer
from lipgraph.node.failures import failure
from lipgraph.node.op import Call
from lipgraph.plan.intervals import UNBOUNDED, Bounds
from lipgraph.plan.terms import BlockContext, Rule, Term, walk

Window = tuple[int, int]


class Neighbourhood(Rule):
    call: Call
    reach: int
    constants: tuple[bool, ...]
    """Which of the arguments are."""
    masked: bool
    takes_valid: bool
    keeps_range: bool
    on_elements: bool
    count: int | None = None
    """The channels of the result, if the op sees all channels at once."""
    form: Stencil | None = None
    spare_arrays = 4

    def apply(self, context: BlockContext, *args: Array) -> Array:
        try:
            return filter_block(
                self.call,
                args,
                self.constants,
                reach=self.reach,
                held=context.held,
                rect=context.rect,
                valid=context.valid,
                takes_valid=self.takes_valid,
                channels=self.count,
            )
        except WrongShape as error:
            raise failure(self.call.function, str(error)) from None

    def channels(self, args: Sequence[Term]) -> int:
        return self.count or super().channels(args)

    def margin(self) -> int:
        return margin_for(self.reach, patches=self.masked and not self.takes_valid)

    def bounds(self, args: Sequence[Term]) -> Bounds:
        low, high = args[0].bounds
        rounding = 1e-6 * max(abs(low), abs(high))
        return (low - rounding, high + rounding) if self.keeps_range else UNBOUNDED

    def __str__(self) -> str:
        return f"{self.call.function.__name__.strip('_')} (reach {self.reach})"


class PerWindow(NamedTuple):
    """The pointwise work that differs between windows, to be run for one window at a time."""

    windowed: tuple[bool, ...] = ()
    """Which arguments are constants with a value for each window."""
    steps: tuple[tuple[Rule, tuple[int, ...]], ...] = ()
    results: tuple[int, ...] = ()

    @classmethod
    def of(cls, roots: Sequence[Term]) -> tuple["PerWindow", list[Term]]:
        """The work, and its arguments: constants, and fields that all windows share."""

        def is_argument(each: Term) -> bool:
            return each.constant or not each.windows

        terms = walk(roots, is_argument)
        args, inner = [t for t in terms if is_argument(t)], [t for t in terms if not is_argument(t)]
        slot = {each: index for index, each in enumerate(args + inner)}
        steps = tuple((each.rule, tuple(slot[arg] for arg in each.args)) for each in inner)
        return cls(tuple(bool(arg.windows) for arg in args), steps, tuple(slot[root] for root in roots)), args

    def run(self, context: BlockContext, args: Sequence[Array], window: Window = (0, 0)) -> list[Array]:
        slots = [arg[window] if windowed else arg for arg, windowed in zip(args, self.windowed, strict=True)]
        for rule, indices in self.steps:
            slots.append(rule.apply(context, *(slots[index] for index in indices)))
        return [slots[index] for index in self.results]


class Expand(Rule):
    """The field that has these coefficients on a basis: the merge of a windowed constant, or a band of waves."""

    grid: Grid
    constant = False
    fresh = True

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return self.grid.expand(args[0], context.rect, context.dtype)

    def windows(self, args: Sequence[Term]) -> None:
        return None

    def __str__(self) -> str:
        return "expand {} x {}".format(*self.grid.shape)


class Blend(Rule):
    """The weighted sum of work that is not affine, window by window."""

    grid: Grid
    work: PerWindow
    count: int
    constant = False
    spare_arrays = 4

    def apply(self, context: BlockContext, *args: Array) -> Array:
        total = np.zeros((self.count, *context.rect.shape), context.dtype)
        for window, weights in self.grid.each(context.rect, context.dtype):
            context.poll()
            total += weights * self.work.run(context, args, window)[0]
        return total

    def channels(self, args: Sequence[Term]) -> int:
        return self.count

    def windows(self, args: Sequence[Term]) -> None:
        return None

    def is_fragile(self) -> bool:
        # Statistics may scale the work inside by any amount, unseen by the check on amplification.
        return True

    def __str__(self) -> str:
        return "loop over {} x {} windows".format(*self.grid.shape)


class Reduce(Rule):
    """A summary of a field, which may have weights. If it `loops`, it is a dict of each window's summary."""

    reducer: Reducer
    work: PerWindow
    count: int
    grid: Grid | None = None
    loops: bool = False
    constant = True
    needs_pass = True
    spare_arrays = 8

    def apply(self, context: BlockContext, *args: Array) -> Any:
        def summarise(window: Window, *factors: Array) -> Any:
            values, given = self.reducer.split(self.work.run(context, args, window))
            weights = None if context.valid is None else context.valid[None]
            for factor in (*given, *factors):
                weights = factor if weights is None else weights * factor
            context.poll()
            return self.reducer.summarise(values, weights, context.rect)

        if self.grid is None or not self.loops:
            return summarise((0, 0))
        return {window: summarise(window, weights) for window, weights in self.grid.each(context.rect, context.dtype)}

    def merge(self, first: Any, second: Any) -> Any:
        if not self.loops:
            return self.reducer.merge(first, second)
        both = {window: self.reducer.merge(first[window], second[window]) for window in first.keys() & second.keys()}
        return first | second | both

    def size(self) -> int:
        """The bytes of a summary."""
        down, across = self.grid.shape if self.grid and self.loops else (1, 1)
        return (self.reducer.size(self.count) + 500) * down * across

    def channels(self, args: Sequence[Term]) -> int:
        return 1 if self.reducer.pooled else self.count

    def windows(self, args: Sequence[Term]) -> Grid | None:
        return self.grid

    def is_fragile(self) -> bool:
        return self.reducer.fragile or bool(self.work.steps)

    def __str__(self) -> str:
        how = (
            " {} {} x {} windows".format("looping over" if self.loops else "in", *self.grid.shape) if self.grid else ""
        )
        return f"{self.reducer}{how}"


def grid_of(rule: Rule) -> Grid | None:
    """The basis that a rule projects on, expands or loops over."""
    if isinstance(rule, Reduce) and isinstance(rule.reducer, Projection):
        return rule.reducer.grid
    return rule.grid if isinstance(rule, Expand | Blend | Reduce) else None


class Tally(Rule):
    """A summary from how often each code occurs. The other arguments are the tables of the fields."""

    reducer: Reducer

    def apply(self, context: BlockContext, *args: Array) -> Any:
        counts, *tables = np.broadcast_arrays(*args)
        values, weights = self.reducer.split(tables)
        shares = counts * weights[0] if weights else counts
        return self.reducer.summarise(values, shares, context.rect)

    def channels(self, args: Sequence[Term]) -> int:
        return 1 if self.reducer.pooled else super().channels(args)


def stack_windows(results: Mapping[Window, Array], grid: Grid) -> Array:
    """Each window's result as one windowed constant. A window that holds no pixel gets 0."""
    out = np.zeros((*grid.shape, *next(iter(results.values())).shape))
    for window, result in results.items():
        out[window] = result
    return out


class Finish(Rule):
    """The constant that follows from a summary, or from one for each of the `looped` windows."""

    call: Call
    looped: Grid | None = None
    costly = True

    def apply(self, context: BlockContext, *args: Any) -> Array:
        def finish(summary: Any) -> Array:
            return np.array(self.call(summary), float, ndmin=3, copy=None)

        if self.looped is None:
            return finish(args[0])
        return stack_windows({window: finish(summary) for window, summary in args[0].items()}, self.looped)


class Transform(Rule):
    """A filter of the whole plane, by rows and then columns. Its value is a store that holds the result."""

    response: Response
    down: Waves
    across: Waves
    constant = True
    needs_pass = True

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return args[0]

    def is_fragile(self) -> bool:
        # Its gains may be of any size.
        return isinstance(self.response, Gains)

    def __str__(self) -> str:
        return "transform rows to scratch"


class Stored(Rule):
    constant = False
    spare_arrays = 3

    def apply(self, context: BlockContext, *args: Any) -> Array:
        return args[0].read(context.rect)

    def __str__(self) -> str:
        return "read scratch"
