"""Sizing the work to the memory: a task covers regions, which are read and written whole and computed in blocks."""

from collections.abc import Iterator
from itertools import product
from math import ceil
from typing import NamedTuple

from lipgraph.errors import LackOfMemory
from lipgraph.geometry import Rect
from lipgraph.kernels.bases import Waves
from lipgraph.plan.compiling import why_interpreted
from lipgraph.plan.memory import (
    KERNEL_SUMS,
    LLVM,
    MB,
    Need,
    Shape,
    block_need,
    fft_bytes,
    is_lean,
    region_bytes,
    shared_bytes,
    summary_need,
)
from lipgraph.plan.passes import Pass, Plan
from lipgraph.plan.spatial import grid_of
from lipgraph.record import Record

MOST_TASKS = 2048
# Scheduling a task takes as long as a megapixel does, so tasks are this big unless that leaves too few.
_TASK_PIXELS, _FEW_TASKS = 2**23, 32
# Small enough for a block's few arrays to stay in cache. In smaller ones, Python and its lock take over.
_BLOCKS = ((1024, 512), (512, 512), (256, 512), (256, 256), (128, 128))
_ARRAY_BYTES = 3 * 2**20
_REGION_BYTES = 4 * 2**20
_STRIP_BYTES = 16 * 2**20
# By what the size of regions and the sides of blocks are divided to save memory, and about how much slower that is.
_THRIFTS = {(1, 1): 1, (2, 1): 1.05, (8, 1): 1.15, (8, 2): 1.6, (32, 2): 2.2, (32, 4): 5, (32, 8): 15, (32, 16): 50}
_COMPILED_SPEED = 2.5


class Limits(NamedTuple):
    memory: int
    workers: int
    chunk: int | None = None
    """The side of a block, if the user chose one."""
    held: int = 0
    """Bytes that the inputs keep in memory."""


class Layout(NamedTuple):
    """How the files would like to be cut."""

    tile: Shape = (512, 512)
    """Regions must be multiples of this."""
    prefers_rows: bool = False
    full_rows: bool = False
    """Whether regions must span the image, as its strips are decoded whole."""


class Tiling(NamedTuple):
    region: Shape
    blocks: tuple[Shape, ...]
    """For each pass."""
    strip_bytes: int
    """About how much of a plane is transformed at a time."""
    workers: int
    peak: int
    """The projected peak of the process's resident memory."""
    compiled: bool = False

    def region_of(self, plan: Plan, each: Pass) -> Shape:
        if not (transform := each.transform):
            return self.region
        row = transform.across.period * plan.dtype.itemsize * each.steps[-1].channels
        return max(1, min(512, self.strip_bytes // row)), plan.facts.image.width


class Regions(Record):
    """The regions of a plane, dealt out in runs to a bounded number of tasks."""

    image: Rect
    shape: Shape

    @property
    def count(self) -> int:
        return ceil(self.image.height / self.shape[0]) * ceil(self.image.width / self.shape[1])

    def tasks(self) -> list[range]:
        worthwhile = min(_TASK_PIXELS // (self.shape[0] * self.shape[1]), self.count // _FEW_TASKS)
        run = max(ceil(self.count / MOST_TASKS), worthwhile)
        return [range(start, min(start + run, self.count)) for start in range(0, self.count, run)]

    def touching(self, rect: Rect) -> list[range]:
        """A task for each region that holds part of `rect`."""
        (height, width), across = self.shape, ceil(self.image.width / self.shape[1])
        rows, columns = (
            range(rect.top // height, ceil(rect.bottom / height)),
            range(rect.left // width, ceil(rect.right / width)),
        )
        return [range(row * across + column, row * across + column + 1) for row in rows for column in columns]

    def rects(self, task: range) -> Iterator[Rect]:
        height, width = self.shape
        for index in task:
            row, column = divmod(index, ceil(self.image.width / width))
            yield Rect(row * height, column * width, (row + 1) * height, (column + 1) * width).overlap(self.image)


def _round_up(size: int, unit: int) -> int:
    return ceil(size / unit) * unit


def block_for(plan: Plan, each: Pass, chunk: int | None, thrift: int = 1) -> Shape:
    if chunk:
        return chunk, chunk
    # A block several times its halo wastes little work on it. Powers of two tile every region alike.
    side = 1 << (4 * each.halo - 1).bit_length()
    pixel = max(step.channels for step in each.steps) * plan.dtype.itemsize
    height, width = next((block for block in _BLOCKS if block[0] * block[1] * pixel <= _ARRAY_BYTES), _BLOCKS[-1])
    return max(32, max(height, side) // thrift), max(32, max(width, side) // thrift)


def _region(plan: Plan, blocks: list[Shape], layout: Layout, limits: Limits, thrift: int, *, compiled: bool) -> Shape:
    image, (tile_height, tile_width) = plan.facts.image, layout.tile
    tallest, widest = (max((block[axis] for block in blocks), default=1) for axis in (0, 1))
    height, width = _round_up(tallest, tile_height), _round_up(widest, tile_width)
    if layout.full_rows:
        return height, _round_up(image.width, tile_width)
    if limits.chunk:
        return height, width
    pixel = max(coding.channels * plan.facts.lanes * coding.dtype.itemsize for coding in plan.facts.inputs.values())
    # A column of tiles is laid out as its array is, so it is read and written with no copy. Rows and halos want width.
    # So do compiled waves, whose blocks are low.
    grids = [grid_of(step.rule) for each in plan.passes for step in each.steps]
    has_waves = compiled and any(grid and isinstance(grid.down, Waves) for grid in grids)
    upright = not (layout.prefers_rows or has_waves or any(each.halo for each in plan.passes))
    area = _REGION_BYTES * (1 if upright else 2) // thrift // pixel
    # A small image still gives each worker something to do.
    area = min(area, image.area * plan.facts.planes // limits.workers)
    if area >= image.area:  # One region is read and written with no copy.
        return _round_up(image.height, tile_height), _round_up(image.width, tile_width)
    if upright:
        height *= max(1, min(area // width, _round_up(image.height, height)) // height)
    return height, width * max(1, area // height // width)


def _pass_need(plan: Plan, each: Pass, tiling: Tiling, block: Shape) -> Need:
    region = tiling.region_of(plan, each)
    arrays = block_need(plan, each, (min(block[0], region[0]), min(block[1], region[1])))
    summaries = summary_need(plan, each)
    size = arrays.size + region_bytes(plan, each, region) + 2 * summaries.size
    if tiling.compiled:
        size += KERNEL_SUMS + 3 * summaries.size
    if transform := each.transform:
        rows, columns = (fft_bytes(plan, waves) for waves in (transform.across, transform.down))
        size = max(size + rows, 3 * tiling.strip_bytes + 40 * max(2**18, 4 * transform.down.period) + columns)
    regions = Regions(plan.facts.image, region).count
    size *= min(tiling.workers, regions * plan.facts.planes)
    # Partial results wait for their neighbours, one for each level of the tree that merges them.
    size += min(regions, MOST_TASKS).bit_length() * summaries.size
    return Need(size, summaries.node if 8 * summaries.size > arrays.size else arrays.node)


def _project(plan: Plan, tiling: Tiling, held: int) -> Need:
    needs = (_pass_need(plan.on(each), each, tiling, b) for each, b in zip(plan.passes, tiling.blocks, strict=True))
    worst = max(needs, default=Need(0, ""))
    return Need(shared_bytes(plan) + LLVM * tiling.compiled + held + worst.size, worst.node)


def _slowness(workers: int, thrift: tuple[int, int], compiled: bool) -> float:
    return _THRIFTS[thrift] / workers / (_COMPILED_SPEED if compiled else 1)


def _candidates(plan: Plan, layout: Layout, limits: Limits) -> Iterator[Tiling]:
    """Fastest first, by a rough reckoning."""
    choices = product(range(limits.workers, 0, -1), _THRIFTS, (False,) if why_interpreted(plan) else (True, False))
    for workers, (thrift, block_thrift), compiled in sorted(choices, key=lambda choice: _slowness(*choice)):
        blocks = [block_for(plan, each, limits.chunk, block_thrift) for each in plan.passes]
        region = _region(plan, blocks, layout, limits, thrift, compiled=compiled)
        sized = [
            region if is_lean(each) and not limits.chunk else b for each, b in zip(plan.passes, blocks, strict=True)
        ]
        # Thin strips make for many small writes, so they shrink last.
        yield Tiling(region, tuple(sized), _STRIP_BYTES // min(thrift, max(4, block_thrift)), workers, 0, compiled)


def choose_tiling(plan: Plan, layout: Layout, limits: Limits) -> Tiling:
    """The fastest tiling whose projected peak is within the memory. If there is none, it refuses."""
    for tiling in _candidates(plan, layout, limits):
        need = _project(plan, tiling, limits.held)
        if need.size <= limits.memory:
            return tiling._replace(peak=need.size)
    cause = f"the largest share of its arrays is for node {need.node!r}" if need.node else "the libraries take most"
    chunk = f", with --chunk {limits.chunk}" if limits.chunk else ""
    raise LackOfMemory(
        f"this run needs {ceil(need.size / MB)} MB{chunk}, but --memory allows {limits.memory // MB} MB; {cause}"
    )
