"""A note when a plugin's op gives NaN or infinity, which rounding to an integer output would hide.

A look at each pixel ends a compiled run of steps, so arithmetic that is sure to stay finite gets none.
"""

import warnings
from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np

from lipgraph.errors import LipgraphWarning
from lipgraph.kernels import Array
from lipgraph.node.op import Area, Op, Point, Reduction
from lipgraph.plan import rewrite
from lipgraph.plan.intervals import Bounds
from lipgraph.plan.pointwise import Opaque, Ufunc
from lipgraph.plan.terms import BlockContext, Rule, Term, term, walk

_NO_BOUND = 2.5
"""Stands in for one: it is not whole, lies outside the domain of arcsin, and makes nothing overflow."""


class NotANumber(LipgraphWarning):
    """An op gave NaN. Infinity may be meant, as the logarithm of black is."""


class Watch(Rule):
    """Its argument as it is, after a look at the valid pixels."""

    op: str

    def apply(self, context: BlockContext, *args: Array) -> Any:
        if not (finite := np.isfinite(args[0])).all():
            wrong = args[0][~finite if context.valid is None else ~finite & context.valid]
            if np.isnan(wrong).any():
                self._note("NaN", "has arbitrary values", NotANumber)
            elif wrong.size:
                self._note("infinity", "is black or white", LipgraphWarning)
        return args[0]

    def _note(self, value: str, effect: str, category: type[Warning]) -> None:
        message = f"op {self.op!r} gives {value} for some inputs; an integer output {effect} wherever that spreads"
        warnings.warn(message, category, stacklevel=1)

    def elementwise(self, args: Sequence[Term]) -> bool:
        return True

    def bounds(self, args: Sequence[Term]) -> Bounds:
        return args[0].bounds

    def __str__(self) -> str:
        return "look for NaN"


def _trials(bounds: Bounds) -> list[float]:
    low, high = bounds
    stand_ins = (each for each in (-_NO_BOUND, 0.0, _NO_BOUND) if low <= each <= high)
    return [*filter(isfinite, bounds), *stand_ins]


def _may_fail(each: Term) -> bool:
    if not isinstance(each.rule, Ufunc):
        return isinstance(each.rule, Opaque)
    with np.errstate(all="ignore"):
        return not np.isfinite(each.rule.function(*np.ix_(*(_trials(arg.bounds) for arg in each.args)))).all()


def watched(op: Op, result: Term, args: Sequence[Term]) -> Term:
    """The result of an op on these arguments, with a look at whatever in it may not be finite."""
    watch = Watch(op.name.strip("_"))
    if not isinstance(op.footprint, Point):
        return term(watch, result) if isinstance(op.footprint, Area | Reduction) else result
    given = set(walk(args))
    doubtful = {each for each in walk([result], given.__contains__) if each not in given and _may_fail(each)}
    if any(not each.constant for each in doubtful):
        # A table also holds the codes that the image lacks, such as those below its minimum.
        is_fitted_table = result.codes and any(each.rule.needs_pass for each in given)
        return result if is_fitted_table else term(watch, result)

    def constant(each: Term) -> Term:
        return each if doubtful.isdisjoint(walk([each])) else term(watch, each)

    # Only the numbers of a sum are looked at, so that it still folds into its neighbours.
    bias, addends = rewrite.as_sum(result)
    return rewrite.sum_of(constant(bias), [(constant(w), field) for w, field in addends]) if doubtful else result
