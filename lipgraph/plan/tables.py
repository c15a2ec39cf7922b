"""Lookup tables: whatever depends on one input's codes alone is worked out once for each code, in float64."""

from collections.abc import Sequence

import numpy as np

from lipgraph.plan import rewrite
from lipgraph.plan.pointwise import Lookup, Ramp, Samples, Sum
from lipgraph.plan.terms import Rule, Term, term, walk


def code_count(samples: Rule | None) -> int:
    assert isinstance(samples, Samples)
    return int(np.iinfo(samples.dtype).max) + 1


def table_of(root: Term) -> Term:
    """The constant that holds a term's value for each code."""
    tables: dict[Term, Term] = {}
    for each in walk([root], lambda each: each.constant):
        if isinstance(each.rule, Samples):
            tables[each] = term(Ramp(code_count(each.rule)))
        else:
            tables[each] = each if each.constant else term(each.rule, *(tables[arg] for arg in each.args))
    return tables[root]


def _gather_addends(each: Term) -> Term:
    """A sum in which the addends of each input's codes are one addend, so that they share a table."""
    assert isinstance(each.rule, Sum)
    groups: dict[Rule, list[tuple[Term, Term]]] = {}
    rest: list[tuple[Term, Term]] = []
    for weight, field in zip(each.args[1::2], each.args[2::2], strict=True):
        (groups.setdefault(field.codes, []) if field.codes else rest).append((weight, field))
    # A lone addend keeps its own table, which another step may need anyway.
    gathered = [g[0] if len(g) == 1 else (rewrite.ONE, rewrite.sum_of(rewrite.ZERO, g)) for g in groups.values()]
    return rewrite.sum_of(each.args[0], gathered + rest, each.rule)


def with_tables(roots: Sequence[Term], names: dict[Term, str]) -> list[Term]:
    """The same fields, with each largest part that can be a table made one. New terms inherit `names`."""
    new: dict[Term, Term] = {}

    def looked_up(each: Term) -> Term:
        if each.codes is None or isinstance(each.rule, Samples):
            return each
        lookup = term(Lookup(), table_of(each), term(each.codes))
        names.setdefault(lookup, names.get(each, ""))
        return lookup

    for each in walk(roots, lambda each: each.constant or each.codes is not None):
        if each.constant or each.codes:
            new[each] = each
            continue
        rebuilt = term(each.rule, *(new[arg] for arg in each.args))
        if isinstance(each.rule, Sum):
            rebuilt = _gather_addends(rebuilt)
        new[each] = term(rebuilt.rule, *map(looked_up, rebuilt.args))
        names.setdefault(new[each], names.get(each, ""))
    return [looked_up(new[root]) for root in roots]
