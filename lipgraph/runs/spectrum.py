"""The power spectrum of a plane of any size: rows to scratch, then bands of columns that leave only sums."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from math import inf, nan
from threading import Lock
from typing import NamedTuple

import numpy as np

from lipgraph.errors import LipgraphWarning
from lipgraph.execute.executor import Executor
from lipgraph.execute.inputs import Inputs
from lipgraph.execute.program import Poll
from lipgraph.execute.runner import Fold, Progress, Runner, ThreadRunner
from lipgraph.execute.settings import Settings
from lipgraph.execute.transforms import Planes, transform_rows
from lipgraph.graph.circuit import Node, ValueType
from lipgraph.io import Source
from lipgraph.kernels import Array
from lipgraph.kernels.frequency import LowPass, Pad, Unit, waves_of
from lipgraph.kernels.power import Cells, axes_of, power_inside, powers
from lipgraph.plan.passes import transform_plan
from lipgraph.plan.spatial import Transform
from lipgraph.record import Record
from lipgraph.runs.scratch import temporary_scratch

SIDE = 1023
"""The most cells along a side of the spectrum's picture."""
# Power this small beside the mean's is only the rounding of a flat image.
_NOISE = 1e-13


class Spectrum(NamedTuple):
    """The power of all channels together. A share of no power at all is NaN."""

    padded: tuple[int, int]
    mean_share: float
    """Of the term at D = 0."""
    shares: Array
    """Inside each radius."""
    shares_without_mean: Array
    cells: Array
    """The mean power in each, with D = 0 in the middle one."""
    steps: Sequence[float]
    """A cell's height and width, in the unit of D."""


class _SumColumns(Record):
    """A task gives the power at D = 0, all the other power, and the part of that inside each radius."""

    spectra: Planes
    rule: Transform
    pad: Pad
    unit: Unit
    radii: Sequence[float]
    cells: Cells
    lock: Lock

    def __call__(self, task: range, poll: Poll) -> Array:
        down, whole = axes_of(self.rule.down, self.rule.across, self.unit)
        sums = np.zeros(2 + len(self.radii))
        for rect in self.spectra.bands().rects(task):
            for index in range(self.spectra.count):
                for cut, power in powers(self.spectra.read(index, rect), rect.left, self.rule.down):
                    poll()
                    across = whole.part(cut)
                    power *= down.weights
                    power *= across.weights[:, None]
                    with self.lock:
                        self.cells.add(power, across)
                    # Set apart and not subtracted afterwards, since it can be nearly all of the power.
                    if cut.start == 0:
                        sums[0] += power[0, down.distances == 0].item()
                        power[0, down.distances == 0] = 0
                    sums[1] += power.sum()
                    sums[2:] += power_inside(power, down, across, self.radii, self.pad, self.unit)
        return sums


def _row_spectra(executor: Executor, rule: Transform, plane: int) -> tuple[Planes, Runner]:
    """The spectra of the rows, and a runner with as many workers as the memory allows for the columns."""
    node = Node("image", ValueType("image"))
    executor.prepare(transform_plan(node, executor.inputs.facts("joint"), rule))
    for note in executor.inputs.sources[node.name].notes:
        warnings.warn(note, LipgraphWarning, stacklevel=3)
    # Planned again, since the range of the data, and whether any pixel is invalid, are only now known.
    plan = transform_plan(node, executor.inputs.facts("joint"), rule)
    pipeline = executor.pipeline(plan, held=8 * SIDE**2)
    known = pipeline.replaced(plan=plan._replace(passes=plan.passes[:-1])).settle(plane)
    job = pipeline.job(len(plan.passes) - 1, plane, known)
    resources = pipeline.resources
    return transform_rows(job, rule.across, pipeline.tiling.strip_bytes, resources, "spectrum"), resources.runner


def spectrum_of(
    source: Source,
    radii: Sequence[float],
    settings: Settings,
    *,
    pad: Pad = "mirror",
    unit: Unit = "samples",
    plane: int = 0,
    reach: float = inf,
    progress: Progress | None = None,
) -> Spectrum:
    """`pad`, `unit` and D are those of `fft_filter`. The cells span `reach` each way, or else the whole spectrum."""
    down, across = (waves_of(size, pad) for size in source.header.rect.shape)
    rule, axes = Transform(LowPass("ideal", inf, 1, pad, unit), down, across), axes_of(down, across, unit)
    cells = Cells(*axes, min(reach, max(axis.distances[-1] for axis in axes)) or 1, SIDE)
    threads = ThreadRunner(settings.worker_count, progress)
    with (
        temporary_scratch(settings.scratch) as scratch,
        closing(Executor(Inputs({"image": source}), settings, threads, scratch)) as executor,
    ):
        spectra, runner = _row_spectra(executor, rule, plane)
        tasks = spectra.bands().tasks()
        fold: Fold[Array] = Fold(len(tasks), np.add)
        runner.each("spectrum: columns", _SumColumns(spectra, rule, pad, unit, radii, cells, Lock()), tasks, fold.add)
    mean, rest, inside = fold.total[0], fold.total[1], fold.total[2:]
    total = (mean + rest) or nan
    varying = rest if rest > _NOISE * total else nan
    padded = down.period, across.period
    return Spectrum(padded, mean / total, (mean + inside) / total, inside / varying, cells.means(), cells.steps)
