"""Rules for work on single pixels, and on constants."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lipgraph.kernels import CHANNELS, Array, arithmetic
from lipgraph.kernels.lookup import look_up
from lipgraph.kernels.tiles import TileCurves
from lipgraph.node.failures import failure
from lipgraph.node.op import Call
from lipgraph.plan import intervals
from lipgraph.plan.intervals import UNBOUNDED, Bounds
from lipgraph.plan.terms import BlockContext, Rule, Term

_FASTER: dict[np.ufunc, Callable[..., Array]] = {np.exp: arithmetic.exp, np.log: arithmetic.log}
_NEVER_ROUND = (np.minimum, np.maximum, np.absolute, np.sign, np.floor)


class Elementwise(Rule):
    fresh = True

    def elementwise(self, args: Sequence[Term]) -> bool:
        return True


class Literal(Rule):
    value: float

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return np.full((1, 1, 1), self.value)

    def bounds(self, args: Sequence[Term]) -> Bounds:
        return self.value, self.value


class Samples(Rule):
    """An input as it was read."""

    name: str
    count: int
    dtype: np.dtype[Any]
    constant = False

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return context.samples[self.name][:, *context.rect.within(context.region)]

    def channels(self, args: Sequence[Term]) -> int:
        return self.count

    def codes(self, args: Sequence[Term]) -> Rule | None:
        return self if self.dtype.kind == "u" else None

    def bounds(self, args: Sequence[Term]) -> Bounds:
        return (0, np.iinfo(self.dtype).max) if self.dtype.kind == "u" else UNBOUNDED

    def __str__(self) -> str:
        return f"read {self.name}"


class Decode(Elementwise):
    """Samples to fractions of white."""

    black: float
    white: float

    def apply(self, context: BlockContext, *args: Array) -> Array:
        u = args[0].astype(context.dtype, order="C")
        u -= self.black
        u /= self.white - self.black
        return u

    def bounds(self, args: Sequence[Term]) -> Bounds:
        low, high = sorted((end - self.black) / (self.white - self.black) for end in args[0].bounds)
        return low, high


class Sum(Elementwise):
    """bias + Σ weight x field; the arguments are the bias, then each weight and its field. It may round to codes."""

    dtype: np.dtype[Any] | None = None
    bounded: bool = False
    """Whether it is known to be at least -1/2."""

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return arithmetic.weighted_sum(args[0], args[1::2], args[2::2], self.dtype, context.out, bounded=self.bounded)

    def bounds(self, args: Sequence[Term]) -> Bounds:
        pairs = zip(args[1::2], args[2::2], strict=True)
        return intervals.total([args[0].bounds, *(intervals.product(w.bounds, field.bounds) for w, field in pairs)])

    def __str__(self) -> str:
        return "sum" if self.dtype is None else f"sum to {self.dtype}"


class Clip(Elementwise):
    low: float
    high: float
    fragile: bool = False

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return args[0].clip(self.low, self.high, out=context.out)

    def bounds(self, args: Sequence[Term]) -> Bounds:
        low, high = (min(max(end, self.low), self.high) for end in args[0].bounds)
        return low, high

    def is_fragile(self) -> bool:
        return self.fragile


class Ufunc(Elementwise):
    function: np.ufunc
    fragile: bool = False

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return _FASTER.get(self.function, self.function)(*args, out=context.out)

    def bounds(self, args: Sequence[Term]) -> Bounds:
        exact = intervals.of_ufunc(self.function, *(arg.bounds for arg in args))
        return exact if self.function in _NEVER_ROUND else intervals.widened(exact)

    def is_fragile(self) -> bool:
        return self.fragile

    def __str__(self) -> str:
        return self.function.__name__


class Choose(Elementwise):
    """The third argument where the first two stand in this relation, and the fourth elsewhere."""

    relation: np.ufunc

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return np.where(self.relation(args[0], args[1]), args[2], args[3])

    def bounds(self, args: Sequence[Term]) -> Bounds:
        return intervals.union(args[2].bounds, args[3].bounds)

    def is_fragile(self) -> bool:
        return True

    def __str__(self) -> str:
        return f"where {self.relation.__name__.replace('_', ' ')}"


class Channels(Rule):
    """Some of the channels."""

    start: int
    stop: int

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return args[0][..., self.start : self.stop, :, :]

    def channels(self, args: Sequence[Term]) -> int:
        return self.stop - self.start

    def bounds(self, args: Sequence[Term]) -> Bounds:
        return args[0].bounds

    def __str__(self) -> str:
        return f"channel {self.stop}" if self.stop - self.start == 1 else f"channels {self.start + 1} to {self.stop}"


class Join(Rule):
    """The channels of all the arguments, in their order."""

    fresh = True

    def apply(self, context: BlockContext, *args: Array) -> Array:
        *windows, _, height, width = np.broadcast_shapes(*(arg[..., :1, :, :].shape for arg in args))
        parts = [np.broadcast_to(arg, (*windows, arg.shape[CHANNELS], height, width)) for arg in args]
        return np.concatenate(parts, CHANNELS)

    def channels(self, args: Sequence[Term]) -> int:
        return sum(arg.channels for arg in args)

    def bounds(self, args: Sequence[Term]) -> Bounds:
        return intervals.union(*(arg.bounds for arg in args))


class AcrossChannels(Rule):
    function: np.ufunc
    fresh = True

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return self.function.reduce(args[0], axis=CHANNELS, keepdims=True)

    def channels(self, args: Sequence[Term]) -> int:
        return 1

    def bounds(self, args: Sequence[Term]) -> Bounds:
        each = args[0].bounds
        return each if self.function in _NEVER_ROUND else intervals.widened(intervals.total([each] * args[0].channels))

    def __str__(self) -> str:
        return f"{self.function.__name__} channels"


def read_only(array: Array) -> Array:
    """A view that an op cannot write to, since other steps may share the array."""
    view = array.view()
    view.flags.writeable = False
    return view


class Opaque(Rule):
    """A point op that the planner could not see into, called as it is."""

    call: Call
    count: int
    mixes_channels: bool
    spare_arrays = 6

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return self._shaped(self.call(*map(read_only, args)), context, args)

    def _shaped(self, result: Any, context: BlockContext, args: Sequence[Array]) -> Array:
        if result is None:
            raise failure(self.call.function, "returned nothing, expected an array")
        array = np.asarray(result, context.dtype)
        if array.ndim == 0:
            return np.full(np.broadcast_shapes(*(arg.shape for arg in args)), array)
        if array.ndim < 3 or array.shape[CHANNELS] not in (self.count, max(arg.shape[CHANNELS] for arg in args)):
            cause = f"returned shape {array.shape} for shape {args[0].shape}; a point op keeps the shape"
            raise failure(self.call.function, cause)
        return array

    def elementwise(self, args: Sequence[Term]) -> bool:
        return not self.mixes_channels or (self.count == 1 and all(arg.channels == 1 for arg in args))

    def channels(self, args: Sequence[Term]) -> int:
        return self.count

    def is_fragile(self) -> bool:
        # It may well hold a comparison or a rounding: those are the usual reasons why tracing fails.
        return True

    def __str__(self) -> str:
        return self.call.function.__name__.strip("_")


class Placed(Opaque):
    """A point op that also looks at the position."""

    form: TileCurves | None = None
    constant = False

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return self._shaped(self.call(*map(read_only, args), rect=context.rect), context, args)

    def elementwise(self, args: Sequence[Term]) -> bool:
        return False


class Fill(Rule):
    """A constant as a field."""

    constant = False

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return np.full((len(args[0]), *context.rect.shape), args[0])

    def bounds(self, args: Sequence[Term]) -> Bounds:
        return args[0].bounds


class Patch(Rule):
    """A field with a constant in place of its invalid pixels."""

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return args[0] if context.valid is None else np.where(context.valid, *args)


class Ramp(Rule):
    """Every code in turn. A term worked out on this, and not on the samples, is its lookup table."""

    length: int

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return np.arange(self.length, dtype=float)[None, None]


class Lookup(Rule):
    """A table, and the codes to send through it."""

    fresh = True

    def apply(self, context: BlockContext, *args: Array) -> Array:
        return look_up(args[0], args[1], context.out)

    def __str__(self) -> str:
        return "table"
