"""The terms of a statistic: from the histogram of the codes where that tells all, or else from the pixels."""

from collections.abc import Sequence

import numpy as np

from lipgraph.kernels.bases import Grid
from lipgraph.kernels.summaries import CodeCounts, Reducer
from lipgraph.node.op import Call
from lipgraph.plan import rewrite
from lipgraph.plan.pointwise import Samples
from lipgraph.plan.spatial import Finish, PerWindow, Reduce, Tally
from lipgraph.plan.tables import code_count, table_of
from lipgraph.plan.terms import Term, term


def _tally(reducer: Reducer, fields: Sequence[Term]) -> Term | None:
    """One histogram serves any number of statistics."""
    samples = fields[0].codes
    if not isinstance(samples, Samples) or reducer.placed or any(each.codes != samples for each in fields):
        return None
    work, args = PerWindow.of([term(samples)])
    counts = term(Reduce(CodeCounts(code_count(samples)), work, samples.count), *args)
    return term(Tally(reducer), counts, *map(table_of, fields))


def statistic_term(reducer: Reducer, finish: Call, args: Sequence[Term], windows: Grid | None = None) -> Term:
    """`args` are the reducer's inputs, and then perhaps weights."""
    weights = [rewrite.clip(arg, 0, np.inf) for arg in args[reducer.inputs :]]
    fields = [rewrite.as_field(arg) for arg in (*args[: reducer.inputs], *weights)]
    if windows is None and (tally := _tally(reducer, fields)):
        return term(Finish(finish), tally)
    work, arguments = PerWindow.of(fields)
    at_once = reducer.over(windows) if windows and not work.steps else None
    loops = windows is not None and at_once is None
    summary = term(Reduce(at_once or reducer, work, max(f.channels for f in fields), windows, loops), *arguments)
    return term(Finish(finish, windows if loops else None), summary)
