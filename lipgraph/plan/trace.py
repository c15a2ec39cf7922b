"""Seeing into a point op, by calling it with symbols in place of arrays.

What it does with NumPy's arithmetic, comparisons and `where` is recorded as terms, which then fold and fuse with their
neighbours. Anything else fails on a symbol, and the op is called on real arrays as it is. So a plugin needs no
knowledge of the planner.
"""

from collections.abc import Callable, Mapping, Sequence
from math import inf
from types import EllipsisType
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from lipgraph.kernels import CHANNELS, Array
from lipgraph.node.failures import failure
from lipgraph.node.op import Call
from lipgraph.plan import rewrite
from lipgraph.plan.pointwise import AcrossChannels, Opaque
from lipgraph.plan.terms import Term, term

_MOST_KNOTS = 12
_RELATIONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_THROUGH_METHODS: dict[Any, str] = {
    np.clip: "_clip",
    np.sum: "sum",
    np.mean: "mean",
    **dict.fromkeys((np.max, np.amax), "max"),
    **dict.fromkeys((np.min, np.amin), "min"),
}
_ON_TRUTHS: dict[np.ufunc, np.ufunc] = {
    **dict.fromkeys((np.logical_and, np.bitwise_and, np.multiply), np.minimum),
    **dict.fromkeys((np.logical_or, np.bitwise_or, np.add), np.maximum),
}


def _term(value: Any) -> Term:
    if isinstance(value, Symbol):
        return value.term
    if np.ndim(value) or not np.isrealobj(value):
        raise TypeError("only a real scalar can be a literal")
    return rewrite.literal(value)


def _is_truth(value: Any) -> bool:
    return value.is_truth if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def _compared(relation: np.ufunc, left: Any, right: Any) -> "Symbol":
    return Symbol(rewrite.choose(relation, _term(left), _term(right), rewrite.ONE, rewrite.ZERO), is_truth=True)


def _logic(ufunc: np.ufunc, *truths: Any) -> Any:
    """On booleans NumPy's + is "or" and its * is "and"."""
    if ufunc in (np.logical_not, np.invert):
        return _compared(np.equal, truths[0], 0)
    if ufunc in (np.logical_xor, np.bitwise_xor):
        return _compared(np.not_equal, *truths)
    if ufunc in _ON_TRUTHS:
        return Symbol(rewrite.apply(_ON_TRUTHS[ufunc], *map(_term, truths)), is_truth=True)
    return NotImplemented


def _interpolated(x: Term, knots: Array, values: Array) -> Term:
    """Straight lines through a few points, as a sum of ramps."""
    if len(knots) > _MOST_KNOTS or not (np.diff(knots) > 0).all():
        raise TypeError("these points are too many, or do not rise")
    total = rewrite.linear(0, x, values[0])
    for start, stop, slope in zip(knots, knots[1:], np.diff(values) / np.diff(knots), strict=False):
        total = rewrite.add(total, rewrite.linear(slope, rewrite.clip(x, float(start), float(stop)), -slope * start))
    return total


class _UnknownLength:
    """A symbol's height or width. Any use of it fails."""

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("a symbol has no pixels")

    def __bool__(self) -> NoReturn:
        raise TypeError("a symbol has no pixels")


class Symbol(NDArrayOperatorsMixin):
    def __init__(self, term: Term, *, is_truth: bool = False) -> None:
        self.term = term
        self.is_truth = is_truth
        """Whether it stands for booleans, which its term holds as 0 and 1."""

    @property
    def shape(self) -> tuple[int, _UnknownLength, _UnknownLength]:
        return self.term.channels, _UnknownLength(), _UnknownLength()

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool if self.is_truth else float)

    def astype(self, dtype: Any, copy: bool = True) -> "Symbol":
        if np.dtype(dtype).kind != "f" or not (self.is_truth or np.dtype(dtype) == self.dtype):
            raise TypeError("a symbol cannot be rounded to another type")
        return Symbol(self.term)

    def __getitem__(self, key: Any) -> "Symbol":
        match key:
            case (EllipsisType(), slice(step=None) as part, down, across) if down == across == slice(None):
                if picked := range(self.term.channels)[part]:
                    return Symbol(rewrite.channels(self.term, picked.start, picked.stop), is_truth=self.is_truth)
        raise TypeError("a symbol can only be sliced along its channels")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.signature:
            return NotImplemented
        if ufunc in _RELATIONS:
            return _compared(ufunc, *inputs)
        if all(map(_is_truth, inputs)):
            return _logic(ufunc, *inputs)
        if f"{'d' * ufunc.nin}->d" not in ufunc.types:
            return NotImplemented
        return Symbol(rewrite.apply(ufunc, *map(_term, inputs)))

    def __array_function__(self, function: Any, types: Any, args: Sequence[Any], options: Mapping[str, Any]) -> Any:
        match function, *args, *options.values():
            case np.where, test, then, otherwise:
                chosen = rewrite.choose(np.not_equal, _term(test), rewrite.ZERO, _term(then), _term(otherwise))
                return Symbol(chosen, is_truth=_is_truth(then) and _is_truth(otherwise))
            case np.interp, Symbol(term=x), knots, values if not (x.constant or x.codes):
                return Symbol(_interpolated(x, np.asarray(knots, float), np.asarray(values, float)))
            case np.concatenate, parts, int(axis) if axis == CHANNELS and not any(map(_is_truth, parts)):
                return Symbol(rewrite.join([_term(part) for part in parts]))
            case np.broadcast_arrays, *parts if len({part.term.channels for part in parts}) == 1:
                return tuple(parts)
        if function not in _THROUGH_METHODS:
            return NotImplemented
        return getattr(args[0], _THROUGH_METHODS[function])(*args[1:], **options)

    def __array__(self, *args: Any, **options: Any) -> NoReturn:
        raise TypeError("a symbol has no pixels")

    def __bool__(self) -> NoReturn:
        raise TypeError("a symbol has no pixels")

    def clip(self, min: Any = None, max: Any = None, out: None = None) -> Any:
        if out is not None:
            raise TypeError("a symbol has no pixels")
        if isinstance(min, Symbol) or isinstance(max, Symbol):
            return np.minimum(np.maximum(self, -inf if min is None else min), inf if max is None else max)
        return Symbol(rewrite.clip(self.term, -inf if min is None else float(min), inf if max is None else float(max)))

    def _clip(self, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
        return self.clip(min if a_min is None else a_min, max if a_max is None else a_max)

    def _across(self, function: np.ufunc, axis: Any = None, keepdims: bool = False, **options: Any) -> "Symbol":
        if axis != CHANNELS or not keepdims or any(option is not None for option in options.values()):
            raise TypeError("a symbol can only be reduced across its channels")
        return self if self.term.channels == 1 else Symbol(term(AcrossChannels(function), self.term))

    def sum(self, axis: Any = None, **options: Any) -> "Symbol":
        return self._across(np.add, axis, **options)

    def max(self, axis: Any = None, **options: Any) -> "Symbol":
        return self._across(np.maximum, axis, **options)

    def min(self, axis: Any = None, **options: Any) -> "Symbol":
        return self._across(np.minimum, axis, **options)

    def mean(self, axis: Any = None, **options: Any) -> "Symbol":
        return Symbol(rewrite.linear(1 / self.term.channels, self.sum(axis, **options).term))


def _traced(function: Callable[..., Any], args: Sequence[Term]) -> Term | None:
    try:
        with np.errstate(all="ignore"):
            result = function(*map(Symbol, args))
    except Exception:
        return None
    return result.term if isinstance(result, Symbol) else None


def point_term(call: Call, args: Sequence[Term], *, mixes_channels: bool = False) -> Term:
    """The term for a point op on these arguments."""
    if not args:
        return rewrite.literal(call())
    if traced := _traced(call, args):
        return traced
    channels = max(arg.channels for arg in args)
    if mixes_channels:
        with np.errstate(all="ignore"):
            shape = np.shape(call(*(np.full((arg.channels, 2, 2), 0.5) for arg in args)))
        if len(shape) < 3:
            raise failure(call.function, f"returned shape {shape}, expected channels x Y x X; keep the channels' axis")
        channels = shape[CHANNELS]
    return term(Opaque(call, channels, mixes_channels), *args)
