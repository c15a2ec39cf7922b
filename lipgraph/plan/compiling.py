"""Whether a plan is worth compiling. It depends on the plan alone, so a run gives the same pixels every time."""

import os

from lipgraph.errors import UsageError
from lipgraph.plan.memory import is_lean
from lipgraph.plan.passes import Pass, Plan
from lipgraph.plan.pointwise import Samples
from lipgraph.plan.spatial import grid_of
from lipgraph.plan.terms import walk
from lipgraph.wording import suggestion

SWITCH, _CHOICES = "LIPGRAPH_COMPILE", ("auto", "always", "never")
# Steps on a sample. From here on a first run loses little by loading LLVM and compiling, and later ones gain.
_WORTH_LOADING = 6e7
# Lowering is done for each plane, as its statistics are its own.
_WORTH_LOWERING = 1e7
# No later run gains from what a batch compiles. Compiling grows with the steps as the work does, so pixels count too.
_BATCH_WORK, _BATCH_PIXELS = 4 * _WORTH_LOADING, 2**24
# The pixels of one image in a batch that make up for lowering a kernel, and for just calling it.
_PIXELS_TO_LOWER, _PIXELS_TO_CALL = 2**18, 2**15


def _work(each: Pass) -> int:
    """Steps on a sample, in one lane of one plane."""
    return each.facts.image.area * sum(step.channels for step in each.steps if not isinstance(step.rule, Samples))


def _is_lowered_once(each: Pass) -> bool:
    """Whether it is the same for all images: it rests on no statistic, and not on their sizes."""
    rests_on_statistics = any(term.rule.needs_pass for term in walk(each.constants))
    return not (rests_on_statistics or any(grid_of(step.rule) for step in each.steps))


def _worth_compiling(plan: Plan) -> list[Pass]:
    facts, passes = plan.facts, [each for each in plan.passes if not is_lean(each)]
    scale, area, runs = plan.dtype.itemsize / 4, facts.image.area, facts.lanes * facts.planes
    if (work := scale * sum(map(_work, passes))) >= _WORTH_LOWERING and work * runs >= _WORTH_LOADING:
        return passes
    runs *= facts.images
    if facts.images == 1 or area < _PIXELS_TO_CALL or area * runs < _BATCH_PIXELS:
        return []
    passes = [each for each in passes if area >= _PIXELS_TO_LOWER or _is_lowered_once(each)]
    return passes if scale * sum(map(_work, passes)) * runs >= _BATCH_WORK else []


def why_interpreted(plan: Plan, only: Pass | None = None) -> str | None:
    """Why none of a plan is to be compiled, or none of one of its passes; or else None."""
    choice = os.environ.get(SWITCH) or "auto"
    if choice not in _CHOICES:
        raise UsageError(f"{SWITCH} is {choice!r}; {suggestion(choice, _CHOICES)}")
    if choice != "auto":
        return f"{SWITCH} is never" if choice == "never" else None
    if all(map(is_lean, [only] if only else plan.passes)):
        return "OpenCV is as fast for a lone table or histogram"
    pays = any(only is None or each.steps is only.steps for each in _worth_compiling(plan))
    return None if pays else "the image is too small for compiling to pay"
