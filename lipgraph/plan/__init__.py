"""The planner: a circuit and the facts of an image in, passes of fused steps out. It touches no pixel and no file."""

from lipgraph.plan.facts import Coding, Facts, Target
from lipgraph.plan.passes import Pass, Plan, make_plan
from lipgraph.plan.references import references_of
from lipgraph.plan.tiling import Layout, Limits, Regions, Tiling, choose_tiling

__all__ = [
    "Coding",
    "Facts",
    "Layout",
    "Limits",
    "Pass",
    "Plan",
    "Regions",
    "Target",
    "Tiling",
    "choose_tiling",
    "make_plan",
    "references_of",
]
