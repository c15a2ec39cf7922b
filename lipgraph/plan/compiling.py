"""Whether a plan is worth compiling. It depends on the plan alone, so a run gives the same pixels every time."""

import os

from lipgraph.errors import UsageError, suggestion
from lipgraph.plan.memory import is_lean
from lipgraph.plan.passes import Pass, Plan
from lipgraph.plan.pointwise import Samples
from lipgraph.plan.spatial import grid_of
from lipgraph.plan.terms import walk

SWITCH, _CHOICES = "LIPGRAPH_COMPILE", ("auto", "always", "never")
# Steps on a sample. From here on a first run loses little by loading LLVM and compiling, and later ones gain.
_WORTH_LOADING = 6e7
# Lowering is done for each plane, as its statistics are its own.
_WORTH_LOWERING = 1e7
# A kernel that the images of a batch share need only make up for being called.
_WORTH_CALLING = 2e5
# No later run gains from what a batch has compiled.
_BATCH_DISCOUNT = 4


def _work(each: Pass) -> int:
    """Steps on a sample, in one lane of one plane."""
    return each.facts.image.area * sum(step.channels for step in each.steps if not isinstance(step.rule, Samples))


def _is_lowered_once(each: Pass) -> bool:
    """Whether it is the same for all images: it rests on no statistic, and not on their sizes."""
    rests_on_statistics = any(term.rule.needs_pass for term in walk(each.constants))
    return not (rests_on_statistics or any(grid_of(step.rule) for step in each.steps))


def why_interpreted(plan: Plan, only: Pass | None = None) -> str | None:
    """Why none of a plan is to be compiled, or none of one of its passes; or else None."""
    choice = os.environ.get(SWITCH) or "auto"
    if choice not in _CHOICES:
        raise UsageError(f"{SWITCH} is {choice!r}; {suggestion(choice, _CHOICES)}")
    if choice != "auto":
        return f"{SWITCH} is never" if choice == "never" else None
    if all(map(is_lean, [only] if only else plan.passes)):
        return "OpenCV is as fast for a lone table or histogram"
    facts, passes = plan.facts, [each for each in plan.passes if not is_lean(each)]
    scale, runs = plan.dtype.itemsize / 4, facts.lanes * facts.planes * max(1, facts.images // _BATCH_DISCOUNT)
    if facts.images > 1 and scale * sum(map(_work, passes)) < _WORTH_LOWERING:
        passes = [each for each in passes if scale * _work(each) >= _WORTH_CALLING and _is_lowered_once(each)]
        pays = only is None or any(each is only for each in passes)
    else:
        pays = scale * sum(map(_work, passes)) >= _WORTH_LOWERING
    pays &= scale * sum(map(_work, passes)) * runs >= _WORTH_LOADING
    return None if pays else "the image is too small for compiling to pay"
