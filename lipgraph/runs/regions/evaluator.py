"""Inputs that stay open while circuit after circuit is evaluated on them: for `Picture`, the viewer and reports."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from os import PathLike
from threading import Event
from typing import Any, TypeVar

import numpy as np

from lipgraph.errors import UsageError
from lipgraph.execute.conditions import inputs_for
from lipgraph.execute.executor import Executor
from lipgraph.execute.inputs import Inputs
from lipgraph.execute.jobs import PassJob, Render, Writable
from lipgraph.execute.pipeline import with_enough_precision
from lipgraph.execute.pooling import fitted_to_planes, planes_measurer
from lipgraph.execute.runner import Progress, Runner, ThreadRunner
from lipgraph.execute.settings import Settings
from lipgraph.execute.transforms import ignore
from lipgraph.geometry import Rect
from lipgraph.graph import Circuit, GraphLike, Node, resolve
from lipgraph.io import DTYPES, Source, array_source
from lipgraph.io.url import located
from lipgraph.kernels import Array
from lipgraph.plan import Plan, Regions, Target, make_plan
from lipgraph.plan.terms import evaluate
from lipgraph.plan.tiling import block_for
from lipgraph.runs.names import check_input_names
from lipgraph.runs.regions.statistics_cache import FitCache, StatisticsCache
from lipgraph.runs.scratch import temporary_scratch
from lipgraph.runs.sources import open_sources
from lipgraph.runs.stamps import InputWatch
from lipgraph.wording import suggestion

Openable = str | PathLike[str] | Array | Source
T = TypeVar("T")
W = TypeVar("W", bound=Writable)
MAIN = "INPUT"
"""The name of an image that serves a graph's first input which no other image is named for."""


def _open(images: Mapping[str, Openable], settings: Settings, watch: InputWatch | None) -> dict[str, Source]:
    paths = {name: located(each) for name, each in images.items() if isinstance(each, str | PathLike)}
    arrays = {name: each for name, each in images.items() if isinstance(each, np.ndarray)}
    sources = {name: each for name, each in images.items() if isinstance(each, Source)}
    sources |= {name: array_source(array, settings.value_range) for name, array in arrays.items()}
    sources |= open_sources(paths, settings, watch)
    return {name: sources[name] for name in images}


def node_of(circuit: Circuit, name: str | None = None) -> Node:
    """The node of this name, or else the first output."""
    if name is None:
        return next(iter(circuit.outputs.values()))
    if name not in circuit.named:
        raise UsageError(f"{circuit.outline.origin} has no node {name!r}; {suggestion(name, circuit.named)}")
    return circuit.named[name]


class _Cropped(Regions):
    """The regions of a run, each cut down to what it shares with an area."""

    area: Rect

    def rects(self, task: range) -> Iterator[Rect]:
        return (rect.overlap(self.area) for rect in super().rects(task))


class RegionEvaluator:
    """Threads may share it. `image` is one image, or several by input name."""

    def __init__(
        self,
        image: Openable | Mapping[str, Openable],
        settings: Settings,
        progress: Progress | None = None,
        watch: InputWatch | None = None,
    ) -> None:
        self.settings, self._progress, self._statistics = settings, progress, StatisticsCache()
        self._fits = FitCache()
        images = image if isinstance(image, Mapping) else {MAIN: image}
        with ExitStack() as stack:
            self._scratch = stack.enter_context(temporary_scratch(settings.scratch))
            opened = _open(images, settings, watch)
            sources = {name: stack.enter_context(closing(each)) for name, each in opened.items()}
            # Only a graph can tell whether an image of another size is a reference or a mistake.
            size = next(iter(sources.values())).header.rect
            apart = [[name] for name, source in sources.items() if source.header.rect != size]
            executor = self._executor(Inputs(sources, apart), None)
            executor.prepare()
            self.sources = stack.enter_context(closing(executor.inputs)).sources
            self._cleanup = stack.pop_all()
        self.header = executor.inputs.header
        self.dtype: np.dtype[Any] = DTYPES[self.header.depth]
        """Of outputs."""

    @property
    def notes(self) -> list[str]:
        return [note for source in self.sources.values() for note in source.notes]

    def circuit(self, graph: GraphLike, params: Mapping[str, Any] | None = None) -> Circuit:
        return resolve(graph, params, inputs=[name for name in self.sources if name != MAIN])

    def fitted(self, circuit: Circuit, cancel: Event | None) -> Circuit:
        """With --fit all, the circuit with the statistics of all planes frozen. Otherwise it is the one given."""
        if self.settings.fit == "plane":
            return circuit
        executor = self._start(circuit, 0, cancel)
        measure = self._fits.remembering(planes_measurer(executor), executor.resources.poll)
        return fitted_to_planes(circuit, executor, measure, circuit.nodes)

    def statistics(self, circuit: Circuit, plane: int, cancel: Event | None) -> dict[str, Array]:
        """The value of each named constant node."""
        executor = self._start(circuit, plane, cancel)
        constants = {name: node for name, node in circuit.named.items() if node.type.constant}

        def attempt(plan: Plan) -> dict[str, Array]:
            known = self._statistics.settle(executor.pipeline(plan), plane)
            lanes = [evaluate(list(plan.statistics.values()), lane) for lane in known]
            return {
                name: np.concatenate(values, axis=-3)[..., 0, 0]
                for name, *values in zip(constants, *lanes, strict=True)
            }

        facts = executor.inputs.facts(self.settings.channels)
        return with_enough_precision(make_plan(circuit, facts, [], constants), attempt)

    def with_last_pass(
        self,
        circuit: Circuit,
        targets: Sequence[Target],
        work: Callable[[Plan, PassJob, Runner], T],
        plane: int,
        cancel: Event | None,
        held: int = 0,
    ) -> T:
        """Settle the statistics, and hand over the pass that gives the targets. `work` may keep `held` bytes."""
        executor = self._start(circuit, plane, cancel)

        def attempt(plan: Plan) -> T:
            pipeline = executor.pipeline(plan, held=held)
            job = pipeline.job(len(plan.passes) - 1, plane, self._statistics.settle(pipeline, plane))
            return work(plan, job, pipeline.resources.runner)

        return with_enough_precision(
            make_plan(circuit, executor.inputs.facts(self.settings.channels), targets), attempt
        )

    def paint(
        self,
        circuit: Circuit,
        target: Target,
        area: Rect,
        sink_for: Callable[[int], W],
        plane: int,
        cancel: Event | None,
    ) -> W:
        """Write an area of the target, and perhaps a little around it, to a sink made for its count of channels."""

        def work(plan: Plan, job: PassJob, runner: Runner) -> W:
            sink = sink_for(plan.channels[0])
            # Whole blocks of the grid that a run uses, so that even the rounding is the same.
            blocks = area.snapped(*block_for(plan, plan.passes[-1], None))
            regions = _Cropped(job.regions.image, job.regions.shape, blocks)
            render = Render(job.program, job.inputs, plane, regions, [sink])
            runner.each("region", render, regions.touching(area), ignore)
            return sink

        return self.with_last_pass(circuit, [target], work, plane, cancel)

    def close(self) -> None:
        self._statistics.clear()
        self._fits.clear()
        self._cleanup.close()

    def _executor(self, inputs: Inputs, cancel: Event | None) -> Executor:
        runner = ThreadRunner(self.settings.worker_count, self._progress, cancel)
        return Executor(inputs, self.settings, runner, self._scratch)

    def _start(self, circuit: Circuit, plane: int, cancel: Event | None) -> Executor:
        if not 0 <= plane < self.header.planes:
            raise UsageError(f"found plane {plane}, expected 0 to {self.header.planes - 1}")
        sources, names = dict(self.sources), circuit.outline.inputs
        main = sources.pop(MAIN, None)
        if main and (unserved := [name for name in names if name not in sources]):
            sources[unserved[0]] = main
        given = {name: sources[name] for name in names if name in sources}
        check_input_names(circuit, given)
        return self._executor(inputs_for(circuit, given, self.settings), cancel)
