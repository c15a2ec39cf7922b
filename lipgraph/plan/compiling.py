"""Whether a plan is worth compiling. It depends on the plan alone, so a run gives the same pixels every time."""

import os
from math import prod

from lipgraph.errors import UsageError, suggestion
from lipgraph.plan.memory import is_lean
from lipgraph.plan.passes import Pass, Plan
from lipgraph.plan.pointwise import Samples

SWITCH, _CHOICES = "LIPGRAPH_COMPILE", ("auto", "always", "never")
# Steps on a sample. From here on a first run loses little by loading LLVM and compiling, and later ones gain.
_WORTH_LOADING = 6e7
# Lowering is done for each plane, as its statistics are its own.
_WORTH_LOWERING = 1e7


def _work(each: Pass) -> int:
    """Steps on a sample, in one lane of one plane."""
    return each.facts.image.area * sum(step.channels for step in each.steps if not isinstance(step.rule, Samples))


def why_interpreted(plan: Plan, only: Pass | None = None) -> str | None:
    """Why none of a plan is to be compiled, or none of one of its passes; or else None."""
    choice = os.environ.get(SWITCH) or "auto"
    if choice not in _CHOICES:
        raise UsageError(f"{SWITCH} is {choice!r}; {suggestion(choice, _CHOICES)}")
    if choice != "auto":
        return f"{SWITCH} is never" if choice == "never" else None
    if all(map(is_lean, [only] if only else plan.passes)):
        return "OpenCV is as fast for a lone table or histogram"
    work = sum(_work(each) for each in plan.passes if not is_lean(each)) * plan.dtype.itemsize / 4
    facts = plan.facts
    pays = work >= _WORTH_LOWERING and work * prod((facts.lanes, facts.planes, facts.images)) >= _WORTH_LOADING
    return None if pays else "the image is too small for compiling to pay"
