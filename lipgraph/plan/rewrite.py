"""Building terms in their simplest form: constants are folded, and any linear chain becomes a single Sum."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from lipgraph.kernels.bases import Grid
from lipgraph.plan import intervals
from lipgraph.plan.pointwise import Channels, Choose, Clip, Fill, Join, Literal, Sum, Ufunc
from lipgraph.plan.spatial import Blend, Expand, PerWindow
from lipgraph.plan.terms import Term, term, walk

Addends = Iterable[tuple[Term, Term]]
_SUM = Sum()
_STEPPED = {np.floor, np.ceil, np.rint, np.trunc, np.sign, np.heaviside, np.remainder, np.fmod, np.floor_divide}
_STEEP_AT_ZERO = {np.log, np.log2, np.log10, np.sqrt, np.cbrt, np.reciprocal}
# Nearer to 0 than this, a quotient or a logarithm makes a visible error of float32's rounding.
_NEAR_ZERO = 2**-11
# And so does a sine, of a larger angle than this.
_WIDE_ANGLE = 2**7
# A clip this far out only keeps a value finite, which it does as well after a merge of windows.
_SATURATION = 1e30


def literal(value: float) -> Term:
    return term(Literal(float(value)))


ZERO, ONE = literal(0), literal(1)


def _value_of(each: Term) -> float | None:
    return each.rule.value if isinstance(each.rule, Literal) else None


def _zeros(channels: int) -> Term:
    return join([ZERO] * channels)


def _is_zero(each: Term) -> bool:
    return each is ZERO or (isinstance(each.rule, Join) and all(arg is ZERO for arg in each.args))


def as_sum(each: Term) -> tuple[Term, list[tuple[Term, Term]]]:
    """Any term as a bias, and pairs of a weight and a field."""
    if each.rule == _SUM and not each.constant:
        return each.args[0], list(zip(each.args[1::2], each.args[2::2], strict=True))
    return (each, []) if each.constant else (ZERO, [(ONE, each)])


def sum_of(bias: Term, addends: Addends, rule: Sum = _SUM) -> Term:
    weights: dict[Term, Term] = {}
    for weight, field in addends:
        weights[field] = add(weights[field], weight) if field in weights else weight
    if not weights:
        return bias
    kept = {field: weight for field, weight in weights.items() if weight is not ZERO}
    # A field of weight 0 must stay if only it gives the sum its channels.
    widest = max(weights, key=lambda field: field.channels)
    if not kept and rule == _SUM:
        return add(bias, _zeros(widest.channels)) if widest.channels > bias.channels else bias
    if widest.channels > max((field.channels for field in kept), default=0):
        kept[widest] = ZERO
    if rule == _SUM and bias is ZERO and list(kept.values()) == [ONE]:
        return next(iter(kept))
    return term(rule, bias, *(each for field, weight in kept.items() for each in (weight, field)))


def _plain(function: np.ufunc, *args: Term, fragile: bool = False) -> Term:
    values = [_value_of(arg) for arg in args]
    if None in values:
        return term(Ufunc(function, fragile), *args)
    with np.errstate(all="ignore"):
        return literal(function(*values))


def add(a: Term, b: Term) -> Term:
    for zero, other in ((a, b), (b, a)):
        if _is_zero(zero) and zero.channels <= other.channels:
            return other
    if a.constant and b.constant:
        return _plain(np.add, a, b)
    (bias, addends), (other_bias, others) = as_sum(a), as_sum(b)
    return sum_of(add(bias, other_bias), addends + others)


def multiply(a: Term, b: Term) -> Term:
    if a is ONE or b is ONE:
        return b if a is ONE else a
    if _is_zero(a) or _is_zero(b):
        return _zeros(max(a.channels, b.channels))
    if a.constant == b.constant:
        return _plain(np.multiply, a, b)
    factor, field = (a, b) if a.constant else (b, a)
    bias, addends = as_sum(field)
    if factor.windows:
        # What all windows share stays one field, so that the merge expands one matrix for it and not several.
        shared = [(weight, each) for weight, each in addends if not (weight.windows or each.windows)]
        if len(shared) > 1:
            addends = [(ONE, sum_of(ZERO, shared)), *(pair for pair in addends if pair not in shared)]
    scaled = [(multiply(factor, weight), each) for weight, each in addends]
    return sum_of(ZERO if bias is ZERO else multiply(factor, bias), scaled)


def linear(weight: float, each: Term, bias: float = 0) -> Term:
    return add(multiply(literal(weight), each), literal(bias))


def _may_vanish(each: Term) -> bool:
    # A floor that is a statistic, such as the noise's variance, is in proportion to the data.
    floored = each.rule == Ufunc(np.maximum) and any(arg.constant and _value_of(arg) is None for arg in each.args)
    return not floored and intervals.least_size(each.bounds) < _NEAR_ZERO


def divide(a: Term, b: Term) -> Term:
    if _is_zero(a) and not b.constant:
        return _zeros(max(a.channels, b.channels))
    if b.constant and not a.constant:
        return multiply(a, _plain(np.divide, ONE, b))
    return _plain(np.divide, a, b, fragile=_may_vanish(b))


def choose(relation: np.ufunc, left: Term, right: Term, then: Term, otherwise: Term) -> Term:
    """`then` where the relation holds. A test of a test is made one, and a test that the bounds settle goes."""
    is_test_of_zero = right is ZERO and relation in (np.not_equal, np.equal)
    if is_test_of_zero and isinstance(left.rule, Choose) and left.args[2:] == (ONE, ZERO):
        first, second = (then, otherwise) if relation is np.not_equal else (otherwise, then)
        return choose(left.rule.relation, left.args[0], left.args[1], first, second)
    chosen = term(Choose(relation), left, right, then, otherwise)
    if _is_zero(then) and _is_zero(otherwise):
        return _zeros(chosen.channels)
    if (holds := intervals.settled(relation, left.bounds, right.bounds)) is not None:
        kept = then if holds else otherwise
        if (kept.channels, kept.windows, kept.constant) == (chosen.channels, chosen.windows, chosen.constant):
            return kept
    return chosen


def channels(each: Term, start: int, stop: int) -> Term:
    return each if stop - start == each.channels else term(Channels(start, stop), each)


def join(parts: Sequence[Term]) -> Term:
    return parts[0] if len(parts) == 1 else term(Join(), *parts)


def clip(each: Term, low: float, high: float, *, fragile: bool = False) -> Term:
    if low <= each.bounds[0] and each.bounds[1] <= high:
        return each
    return term(Clip(low, high, fragile), each)


def _power(base: Term, exponent: Term) -> Term:
    value = _value_of(exponent)
    if value in (1, 2, 0.5):
        return base if value == 1 else apply(np.square if value == 2 else np.sqrt, base)
    # A root is infinitely steep at 0.
    return _plain(np.power, base, exponent, fragile=value is None or value < 1)


def apply(function: np.ufunc, *args: Term) -> Term:
    """A NumPy ufunc on terms."""
    first, last = args[0], args[-1]
    # NumPy vectorises tanh and artanh only on some processors, whereas OpenCV's exp and log are fast on all.
    per_pixel = not (first.constant or first.codes)
    match function:
        case np.add:
            return add(first, last)
        case np.subtract:
            return _zeros(first.channels) if first is last else add(first, linear(-1, last))
        case np.negative:
            return linear(-1, first)
        case np.positive:
            return first
        case np.multiply:
            return multiply(first, last)
        case np.divide:
            return divide(first, last)
        case np.power:
            return _power(first, last)
        case np.sin | np.cos:
            return _plain(function, first, fragile=intervals.size(first.bounds) > _WIDE_ANGLE)
        case np.tanh if per_pixel:
            return linear(-2, divide(ONE, linear(1, apply(np.exp, linear(2, first)), 1)), 1)
        case np.arctanh if per_pixel:
            ratio = divide(linear(1, first, 1), linear(-1, first, 1))
            return linear(0.5, _plain(np.log, ratio, fragile=_may_vanish(linear(1, first, 1))))
    return _plain(function, *args, fragile=function in _STEPPED or (function in _STEEP_AT_ZERO and _may_vanish(first)))


def as_field(each: Term) -> Term:
    return term(Fill(), each) if each.constant else each


def merge_windows(root: Term, grid: Grid) -> Term:
    """Σ membership x value. Memberships sum to 1 and the sum is linear, so it passes through affine work."""

    def is_affine(each: Term) -> bool:
        if each.constant or not each.windows:
            return False
        if each.rule == _SUM:
            return not any(weight.windows and field.windows for weight, field in as_sum(each)[1])
        if isinstance(each.rule, Clip):
            return min(-each.rule.low, each.rule.high) >= _SATURATION
        return each.rule == Ufunc(np.multiply) and not all(arg.windows for arg in each.args)

    merged: dict[Term, Term] = {}
    for each in walk([root], lambda each: not is_affine(each)):
        args = [merged[arg] for arg in each.args] if is_affine(each) else []
        if not each.windows:
            merged[each] = each
        elif each.constant:
            merged[each] = term(Expand(grid), each)
        elif not args:
            work, arguments = PerWindow.of([each])
            merged[each] = term(Blend(grid, work, each.channels), *arguments)
        elif each.rule == _SUM:
            # The bias comes last, so that its field is made when the others' memory is free again.
            merged[each] = reduce(add, [*map(multiply, args[1::2], args[2::2]), args[0]])
        elif isinstance(each.rule, Clip):
            merged[each] = clip(args[0], each.rule.low, each.rule.high)
        else:
            merged[each] = multiply(*args)
    return merged[root]


def to_codes(image: Term, dtype: np.dtype[Any]) -> Term:
    """An image as an output's samples. Rounding to integers saturates, so it does the clipping and the last sum too."""
    if dtype.kind == "f":
        return as_field(clip(image, 0, 1))
    while isinstance(image.rule, Clip) and image.rule.low <= 0 and image.rule.high >= 1:
        image = image.args[0]
    top = np.iinfo(dtype).max
    codes = linear(top, as_field(image))
    return sum_of(*as_sum(codes), Sum(dtype, bounded=codes.bounds[0] >= -0.5 - 1e-9))
