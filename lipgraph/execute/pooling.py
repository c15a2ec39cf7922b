"""Merging the summaries of all planes, so that they get one fit. Only a running total is held, and journalled."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

from lipgraph.execute.executor import Executor
from lipgraph.execute.journal import Journal
from lipgraph.execute.pipeline import Pipeline
from lipgraph.execute.resources import RunResources
from lipgraph.execute.runner import Fold, Job, Runner
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit, Node
from lipgraph.graph.fitted.freezing import substituted
from lipgraph.kernels import Array
from lipgraph.plan import Plan
from lipgraph.plan.sweeps import Measure, Summaries, Sweep, fit_statistics
from lipgraph.plan.terms import Term, evaluate

T = TypeVar("T")
SIDE_BY_SIDE = 64
"""How many small planes or images are taken between two entries in the journal."""


def fit_journal(work: Path, settings: Settings) -> Journal:
    """Within the folder of a run's work, and apart from the journal of its outputs."""
    if not settings.resume:
        return Journal()
    (folder := work / "fit").mkdir(exist_ok=True)
    return Journal(folder)


def accumulate(
    count: int, part_from: Callable[[int], tuple[int, T]], merge: Callable[[T, T], T], journal: Journal, key: str
) -> T:
    """The total of some items. `part_from(start)` takes one or more of them, and gives where it stopped."""
    saved: Any = journal.load(key) or (0, None)
    done, total = saved
    while done < count:
        start, (done, part) = done, part_from(done)
        total = merge(total, part) if start else part
        journal.save(key, (done, total))
    return cast(T, total)


def side_by_side(runner: Runner, label: str, job: Job, items: range, count: int, merge: Callable[[T, T], T]) -> T:
    """The total of a job's results on some of `count` items."""
    fold = Fold(len(items), merge)
    if progress := runner.progress:
        runner = runner.reporting_to(lambda label, done, _: progress(label, items.start + done, count))
    runner.each(label, job, items, fold.add)
    return fold.total


def prefixed(runner: Runner, prefix: str) -> Runner:
    progress = runner.progress
    return runner.reporting_to(progress and (lambda label, done, total: progress(f"{prefix}, {label}", done, total)))


def _summaries(terms: Sequence[Term], pipeline: Pipeline, plane: int) -> Summaries:
    return [evaluate(terms, known) for known in pipeline.settle(plane)]


def sweep_planes(
    executor: Executor, sweep: Sweep, planned: tuple[Plan, Sequence[Term]], journal: Journal, key: str
) -> Summaries:
    """The total over all planes of the executor's inputs."""
    plan, terms = planned
    pipeline, count = executor.pipeline(plan), max(executor.inputs.headers[name].planes for name in sweep.inputs)
    runner = prefixed(pipeline.resources.runner, "fitting")
    pipeline = pipeline.replaced(resources=RunResources(runner, pipeline.resources.memory, pipeline.resources.scratch))

    def part_from(start: int) -> tuple[int, Summaries]:
        if not pipeline.has_small_planes(count):
            return start + 1, _summaries(terms, pipeline, start)
        planes = range(start, min(start + SIDE_BY_SIDE, count))
        job = pipeline.job_by_plane(partial(_summaries, terms))
        return planes.stop, side_by_side(runner, "planes", job, planes, count, sweep.merge)

    return accumulate(count, part_from, sweep.merge, journal, key)


class Measurer:
    """Measures sweep after sweep over the same images, and skips those that follow from the codes that it counted."""

    def __init__(self, total: Callable[[Sweep, str], Summaries], *, codings_agree: bool = True) -> None:
        """`total` also gets a key for the journal."""
        self._total, self._codings_agree, self._sweeps = total, codings_agree, 0
        self._counts: dict[Term, Sequence[Array]] = {}

    def __call__(self, sweep: Sweep) -> list[list[Array]]:
        sweep, self._sweeps = sweep.with_counts() if self._codings_agree else sweep, self._sweeps + 1
        if sweep.counts and all(each in self._counts for each in sweep.counts):
            return sweep.finish([list(lane) for lane in zip(*map(self._counts.__getitem__, sweep.counts), strict=True)])
        totals = self._total(sweep, f"sweep-{self._sweeps}")
        self._counts.update(zip(sweep.counts, zip(*totals, strict=True), strict=False))
        return sweep.finish(totals)


def planes_measurer(executor: Executor, journal: Journal | None = None) -> Measurer:
    def total(sweep: Sweep, key: str) -> Summaries:
        planned = sweep.plan(executor.inputs.facts(executor.settings.channels))
        return sweep_planes(executor, sweep, planned, journal or Journal(), key)

    return Measurer(total)


def statistics_behind(circuit: Circuit, ends: Sequence[Node] | None = None) -> list[Node]:
    """Those that these nodes need; by default, the outputs."""
    needed = set(circuit.upstream(circuit.outputs.values() if ends is None else ends))
    return [each.node for each in circuit.statistics.values() if each.node in needed]


def fitted_to_planes(
    circuit: Circuit, executor: Executor, measure: Measure, ends: Sequence[Node] | None = None
) -> Circuit:
    """The circuit with its statistics frozen at those of all planes of the executor's prepared inputs."""
    facts, wanted = executor.inputs.facts(executor.settings.channels), statistics_behind(circuit, ends)
    if facts.planes == 1 or not wanted:
        return circuit
    return substituted(circuit, fit_statistics(circuit, wanted, facts, measure))[0]
