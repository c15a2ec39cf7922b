"""Running the passes of a plan, plane by plane."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from lipgraph.execute.inputs import Inputs
from lipgraph.execute.jobs import PassJob, Render, Summarise, Writable
from lipgraph.execute.journal import Journal
from lipgraph.execute.program import Known, Poll, Program
from lipgraph.execute.resources import RunResources
from lipgraph.execute.runner import Fold, Job, Runner
from lipgraph.plan import Plan, Regions, Tiling
from lipgraph.plan.passes import DOUBLE, SINGLE
from lipgraph.plan.precision import single_suffices
from lipgraph.plan.units import LANE
from lipgraph.record import Record

T = TypeVar("T")


class _TooCoarse(Exception):
    """The statistics call for gains under which float32's rounding would show."""


def with_enough_precision(plan: Plan, attempt: Callable[[Plan], T]) -> T:
    """Try a plan, and start again in float64 if its statistics show that it needs that."""
    try:
        return attempt(plan)
    except _TooCoarse:
        return attempt(plan._replace(dtype=DOUBLE))


class Pipeline(Record):
    plan: Plan
    tiling: Tiling
    inputs: Inputs
    resources: RunResources
    journal: Journal = Journal()

    def _key(self, plane: int, *more: Any) -> str:
        return "-".join(map(str, (self.plan.dtype, plane, *more)))

    def _label(self, plane: int, index: int) -> str:
        planes = self.plan.facts.planes
        return f"plane {plane + 1}/{planes}, " * (planes > 1) + f"pass {index + 1}/{len(self.plan.passes)}"

    def job(self, index: int, plane: int, known: Known) -> PassJob:
        each = self.plan.passes[index]
        plan = self.plan.on(each)
        program = Program.bind(plan, each, known, self.tiling.blocks[index], compiled=self.tiling.compiled)
        regions = Regions(program.image, self.tiling.region_of(plan, each))
        return PassJob(program, self.inputs.only(each.facts.inputs), plane, regions)

    def settle(self, plane: int, known: Known | None = None) -> Known:
        """Run the passes before the last, but for those whose results are already known."""
        known = known or [{} for _ in range(self.plan.facts.lanes)]
        for index, lane in enumerate(known):
            lane[LANE] = index
        for index, each in enumerate(self.plan.preparatory):
            if all(result in known[0] for result in each.yields):
                continue
            job, label = self.job(index, plane, known), self._label(plane, index)
            if each.transform:
                from lipgraph.execute.transforms import filter_plane

                results = [
                    [store]
                    for store in filter_plane(job, each.transform, self.tiling.strip_bytes, self.resources, label)
                ]
            else:
                results = self.journal.load(self._key(plane, index)) or self._summarise(job, label)
                self.journal.save(self._key(plane, index), results)
            for lane, found in zip(known, results, strict=True):
                lane.update(zip(each.yields, found, strict=True))
        if self.plan.dtype == SINGLE and not all(single_suffices(self.plan, lane) for lane in known):
            raise _TooCoarse
        return known

    def _summarise(self, job: PassJob, label: str) -> list[list[Any]]:
        tasks = job.regions.tasks()
        fold = Fold(len(tasks), job.program.merge)
        self.resources.runner.each(label, Summarise(job.program, job.inputs, job.plane, job.regions), tasks, fold.add)
        return fold.total

    def _unfinished(self, label: str, job: Any, items: Sequence[Any], keys: Sequence[str]) -> None:
        left = [index for index, key in enumerate(keys) if not self.journal.is_done(key)]

        def deliver(index: int, failure: _TooCoarse | None) -> None:
            if failure:
                raise failure
            self.journal.mark_done(keys[left[index]])

        self.resources.runner.each(label, job, [items[index] for index in left], deliver)

    def render_plane(self, plane: int, sinks: Sequence[Writable]) -> None:
        last = len(self.plan.passes) - 1
        job = self.job(last, plane, self.settle(plane))
        tasks = job.regions.tasks()
        keys = [self._key(plane, *job.regions.shape, task.start, task.stop) for task in tasks]
        self._unfinished(
            self._label(plane, last), Render(job.program, job.inputs, plane, job.regions, sinks), tasks, keys
        )

    def has_small_planes(self, count: int) -> bool:
        """Whether this many planes share the workers better than the regions of one do."""
        regions = Regions(self.plan.passes[-1].facts.image, self.tiling.region).count
        is_small = regions < min(4 * self.resources.runner.total_workers, count)
        return is_small and not any(each.transform for each in self.plan.passes)

    def job_by_plane(self, work: Callable[["Pipeline", int], Any]) -> Job:
        """A job whose task is all the passes of one plane, in the task's own thread."""
        return partial(_on_one_plane, self.plan, self.tiling, self.inputs, work)

    def render(self, sinks: Sequence[Writable]) -> None:
        """Write every plane."""
        planes = range(self.plan.facts.planes)
        keys = [self._key(plane) for plane in planes]
        if self.has_small_planes(len(planes)):
            self._unfinished("planes", self.job_by_plane(partial(_try_rendering, sinks)), planes, keys)
            return
        for plane in planes:
            if not self.journal.is_done(keys[plane]):
                self.render_plane(plane, sinks)
                self.journal.mark_done(keys[plane])
                self.journal.forget_statistics()


def _on_one_plane(
    plan: Plan, tiling: Tiling, inputs: Inputs, work: Callable[[Pipeline, int], T], plane: int, poll: Poll
) -> T:
    return work(Pipeline(plan, tiling, inputs, RunResources(Runner(poll=poll), 0, Path)), plane)


def _try_rendering(sinks: Sequence[Writable], pipeline: Pipeline, plane: int) -> _TooCoarse | None:
    try:
        pipeline.render_plane(plane, sinks)
    except _TooCoarse as failure:  # returned, since a cluster would log it as a crash
        return failure
    return None
