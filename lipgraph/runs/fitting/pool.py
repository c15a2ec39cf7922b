"""One fit for many images. Each is opened for its turn and closed again, so memory does not grow with their number."""

import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lipgraph.errors import LackOfMemory, LipgraphWarning, UsageError
from lipgraph.execute.conditions import inputs_for
from lipgraph.execute.executor import Executor
from lipgraph.execute.inputs import Inputs
from lipgraph.execute.journal import Journal
from lipgraph.execute.pooling import SIDE_BY_SIDE, Measurer, accumulate, prefixed, side_by_side, sweep_planes
from lipgraph.execute.program import Poll
from lipgraph.execute.runner import Runner, ThreadRunner
from lipgraph.execute.settings import Settings
from lipgraph.graph import Circuit, Node
from lipgraph.graph.fitted.section import Conditions, FittedInput
from lipgraph.io import Header, ranges
from lipgraph.io.arrays import ArraySource, Planes
from lipgraph.io.base import Rescale
from lipgraph.io.disk import close_files
from lipgraph.io.source import StoredSource
from lipgraph.node.frozen import Constant
from lipgraph.plan import Facts, Plan
from lipgraph.plan.sweeps import Summaries, Sweep, fit_statistics
from lipgraph.plan.terms import Term
from lipgraph.runs.plan_cache import plugin_code
from lipgraph.runs.shares import shares_of
from lipgraph.runs.sources import open_sources

T = TypeVar("T")
Member = Mapping[str, Path | Planes]
"""An image for each of the graph's inputs."""
Work = Callable[[Executor, Journal, str], T]
"""What is done with a member that is open. It may use the journal under the key."""
_SMALL = 2**24
"""Up to this many pixels, images are taken side by side."""


class Workplace(NamedTuple):
    runner: Runner
    scratch: Path
    journal: Journal


class _Kind(NamedTuple):
    """What images must have in common for their statistics to be pooled."""

    channels: int
    levels: int
    is_float: bool | None
    """None unless the range comes from the data."""

    def __str__(self) -> str:
        depths = {None: f"{(self.levels - 1).bit_length()} bits", True: "floats", False: "signed or 32-bit integers"}
        is_odd = self.is_float is None and self.levels & (self.levels - 1)
        depth = f"{self.levels} levels" if is_odd else depths[self.is_float]
        return f"{self.channels} channel{'s' * (self.channels > 1)} of {depth}"


def _stored(inputs: Inputs, name: str) -> StoredSource:
    source = inputs.sources[name]
    assert isinstance(source, StoredSource)
    return source


class Pool:
    """Making one reads every header, and refuses images that cannot be pooled."""

    def __init__(self, circuit: Circuit, members: Sequence[Member], wanted: Sequence[Node], settings: Settings) -> None:
        """`wanted` are the statistics to fit."""
        self.circuit, self.members, self._wanted, self.settings = circuit, members, wanted, settings
        self.files: list[Path] = []
        self.planes = 0
        self._are_small: list[bool] = []
        self._codings_agree = True
        self._kinds: dict[str, tuple[_Kind, str]] = {}
        self._floats: dict[str, bool] = {}
        """For the inputs whose range comes from the data, whether they hold floats."""
        with self._opened(0) as inputs:
            self.headers: dict[str, Header] = inputs.headers
            codings = inputs.facts("joint").codings
        for index in range(len(members)):
            with self._opened(index) as inputs:
                self._admit(inputs)
                self._codings_agree &= inputs.facts("joint").codings == codings
        self.files = list(dict.fromkeys(self.files))

    def _admit(self, inputs: Inputs) -> None:
        for name, header in inputs.headers.items():
            source = _stored(inputs, name)
            if source.needs_range:
                self._floats[name] = header.depth == "float"
            kind = _Kind(header.channels, header.levels, self._floats[name] if source.needs_range else None)
            first, where = self._kinds.setdefault(name, (kind, source.name))
            has_other_range = kind.is_float != first.is_float
            if has_other_range or (self._wanted and kind != first):
                cure = "--bands picks the same ones" if kind.channels != first.channels else "--range gives them one"
                common = "channels" if kind.channels != first.channels else "scale"
                raise UsageError(
                    f"{source.name}: found {kind}, but {where} has {first}; one fit needs the same {common}, and {cure}"
                )
        self.files += inputs.files()
        self.planes += inputs.header.planes
        self._are_small.append(all(each.planes * each.rect.area <= _SMALL for each in inputs.headers.values()))

    @contextmanager
    def _opened(self, index: int) -> Iterator[Inputs]:
        member, settings = self.members[index], self.settings
        files = open_sources({n: each for n, each in member.items() if not isinstance(each, Planes)}, settings)
        try:
            arrays = {
                n: ArraySource(each, settings.value_range) for n, each in member.items() if isinstance(each, Planes)
            }
            # Only an output needs to know beforehand whether a file holds NaN.
            sources = {
                name: each.unscanned() if isinstance(each, StoredSource) else each for name, each in files.items()
            }
            yield inputs_for(self.circuit, {**sources, **arrays}, settings)
        finally:
            for source in files.values():
                source.close()

    def fit(self, place: Workplace) -> dict[Node, Constant]:
        """The statistics' values. Afterwards, `circuit` has the conditions under which they hold."""
        # Unless the user named it, the workers need see the scratch folder only once something is put there.
        folders = [place.scratch] if self.settings.scratch else []
        place.runner.check_workers(plugin_code(self.circuit), [*self.files, *folders])
        before = self.circuit.conditions or Conditions(each=self.settings.channels == "each")
        spans = {name: self._range(name, place) for name in self._floats}
        self.circuit = self.circuit._replace(conditions=before._replace(inputs={**before.inputs, **spans}))
        with self._opened(0) as inputs:
            facts = inputs.facts(self.settings.channels)
        measure = Measurer(partial(self._sweep, place), codings_agree=self._codings_agree)
        return fit_statistics(self.circuit, self._wanted, facts, measure)

    def _range(self, name: str, place: Workplace) -> FittedInput:
        def scan(look: Callable[[StoredSource, Any], T]) -> Work[T]:
            def work(executor: Executor, journal: Journal, key: str) -> T:
                executor.inputs = Inputs({name: _stored(executor.inputs, name).unscanned()})
                executor.prepare()
                return look(_stored(executor.inputs, name), executor.resources)

            return work

        key, tally = f"input-{list(self.headers).index(name)}", None
        survey = self._total([name], scan(StoredSource.survey), ranges.merged_surveys, place, f"{key}-range")
        if fence := ranges.fence([survey]):
            work = scan(lambda source, resources: source.tally(resources, fence))
            tally = self._total([name], work, ranges.merged_tallies, place, f"{key}-strays")
        found = ranges.data_range(np.dtype(float if self._floats[name] else int), [survey], [tally])
        if (found != (0, 1, 0) or not self._floats[name]) and self.circuit.uses_range(name):
            whose = f"input {name!r} of " * (len(self.headers) > 1) + "all images"
            warnings.warn(f"{whose}: {found.in_words(Rescale())}", LipgraphWarning, stacklevel=2)
        is_unit = self._floats[name] and found[:2] == (0, 1)
        return FittedInput(float_range=(0.0, 1.0)) if is_unit else FittedInput(range=(found.black, found.white))

    def _sweep(self, place: Workplace, sweep: Sweep, key: str) -> Summaries:
        last: list[tuple[Facts, tuple[Plan, Sequence[Term]]]] = []

        def work(executor: Executor, journal: Journal, key: str) -> Summaries:
            def planned() -> tuple[Plan, Sequence[Term]]:
                facts = executor.inputs.facts(self.settings.channels)._replace(images=len(self.members))
                if not (found := next((each for known, each in list(last) if known == facts), None)):
                    # Photos come upright and not. A large image's plan holds memory.
                    others = [each for each in last[-1:] if each[0].image.area <= _SMALL]
                    last[:] = [*others, (facts, found := sweep.plan(facts))]
                return found

            executor.prepare(planned()[0])
            return sweep_planes(executor, sweep, planned(), journal, key)

        return self._total(sweep.inputs, work, sweep.merge, place, key)

    def _total(self, names: Sequence[str], work: Work[T], merge: Callable[[T, T], T], place: Workplace, key: str) -> T:
        """Over the members that differ in these inputs: an image that serves them all counts once."""
        first, runner, settings = self.members[0], place.runner, self.settings
        count = len(self.members) if any(each[n] is not first[n] for each in self.members for n in names) else 1
        at_once, _, memory = shares_of(settings.memory_bytes, 1 if runner.shared else runner.workers)
        share = settings.replaced(memory=memory)

        def small(index: int, poll: Poll) -> T:
            own = Workplace(ThreadRunner(1, poll=poll), place.scratch, Journal())
            return self._visit(index, work, share, own, key)

        def part_from(start: int) -> tuple[int, T]:
            ends = range(start, min(start + SIDE_BY_SIDE, count))
            stop = next((index for index in ends if not self._are_small[index]), ends.stop)
            if at_once > 1 and stop > start + 1:
                try:
                    threads = runner.limited_to(at_once)
                    return stop, side_by_side(threads, "fitting", small, range(start, stop), count, merge)
                except LackOfMemory:
                    self._are_small[start:stop] = [False] * (stop - start)
            own = place._replace(runner=prefixed(runner, f"{start + 1}/{count}"))
            journal = Journal() if self._are_small[start] else place.journal
            return start + 1, self._visit(start, work, settings, own._replace(journal=journal), f"{key}-{start}")

        return accumulate(count, part_from, merge, place.journal, key)

    def _visit(self, index: int, work: Work[T], settings: Settings, place: Workplace, key: str) -> T:
        folder = place.scratch / str(index)

        def scratch() -> Path:
            folder.mkdir(exist_ok=True)
            return folder

        try:
            with self._opened(index) as inputs, closing(Executor(inputs, settings, place.runner, scratch)) as executor:
                return work(executor, place.journal, key)
        finally:
            if folder.exists():
                close_files([folder])
                shutil.rmtree(folder, ignore_errors=True)
