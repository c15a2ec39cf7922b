"""A plan in words."""

from collections.abc import Iterator, Sequence

from lipgraph.kernels.summaries import Projection
from lipgraph.plan.compiling import why_interpreted
from lipgraph.plan.memory import MB, scratch_bytes
from lipgraph.plan.passes import DOUBLE, Pass, Plan
from lipgraph.plan.spatial import Reduce
from lipgraph.plan.tiling import Regions, Tiling


def _title(each: Pass) -> str:
    if transform := each.transform:
        kept = f"{transform.down.frequencies} x {transform.across.frequencies} frequencies"
        return f"FFT filter by rows then columns through scratch ({kept})"
    for step in each.steps:
        if isinstance(step.rule, Reduce) and isinstance(step.rule.reducer, Projection):
            return "statistics, with an FFT filter by narrow-band projection ({} x {} waves)".format(
                *step.rule.reducer.grid.shape
            )
    return "statistics" if each.yields else "output"


def _steps(each: Pass, reasons: Sequence[str | None]) -> Iterator[str]:
    first = len(each.constants)
    rows = []
    for number, (step, reason) in enumerate(zip(each.steps, reasons, strict=True), 1):
        sources = ", ".join(f"#{slot - first + 1}" for slot in step.args if slot >= first)
        work, halo = f"{step.rule}{' of ' if sources else ''}{sources}", f"halo {step.halo}" * bool(step.halo)
        rows.append((f"#{number}", work, halo, step.node, f"interpreted: {reason}" if reason else ""))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "    " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width).rstrip()


def _pass(plan: Plan, each: Pass, tiling: Tiling, block: tuple[int, int]) -> Iterator[str]:
    regions = Regions(plan.facts.image, tiling.region_of(plan, each))
    reasons: Sequence[str | None] = [None] * len(each.steps)
    how = "fused steps"
    if tiling.compiled and (reason := why_interpreted(plan, each)):
        how += f", interpreted ({reason})"
    elif tiling.compiled:
        from lipgraph.compile import call_shape, obstacles

        reasons = obstacles(each.steps)
        how += ", compiled except where noted" if any(reasons) else ", compiled"
        block = block if any(reasons) else call_shape(each.steps, next(regions.rects(range(1))))
    height, width = map(min, block, regions.shape)
    count = len(regions.tasks())
    yield (
        f"  {count} task{'s' * (count > 1)}; regions of {regions.shape[1]} x {regions.shape[0]}, "
        f"blocks of {width} x {height}, halo {each.halo}; {how}:"
    )
    yield from _steps(each, reasons)


def explain(plan: Plan, tiling: Tiling) -> Iterator[str]:
    count = len(plan.passes)
    yield f"{count} pass{'es' * (count > 1)} over each plane, in {plan.dtype}; tables and statistics in float64"
    if not tiling.compiled:
        yield f"Nothing is compiled: {why_interpreted(plan) or '--memory leaves too little room for LLVM'}"
    elif plan.dtype == DOUBLE:
        yield "Compiled steps use float32 wherever a bound on the error allows"
    for number, (each, block) in enumerate(zip(plan.passes, tiling.blocks, strict=True), 1):
        yield ""
        yield f"Pass {number}: {_title(each)}"
        yield from _pass(plan.on(each), each, tiling, block)
    yield ""
    yield f"Memory: at most {tiling.peak / MB:.0f} MB with {tiling.workers} worker{'s' * (tiling.workers > 1)}"
    if scratch := scratch_bytes(plan):
        yield f"Scratch: {scratch / MB:.0f} MB"
