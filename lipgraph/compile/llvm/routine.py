"""What the code of every stage starts from: where it is in the image, and how it finds rings, operands and numbers."""

from collections.abc import Callable
from typing import NamedTuple

from lipgraph.compile.listing import Instruction
from lipgraph.compile.llvm.builder import POINTER, WORD, Function, Module, Type, Value
from lipgraph.compile.schedule import BAND, CACHE_LINE, Schedule, Stage

# Rows above the image have negative numbers, and need a place in a ring too.
_ROW_BIAS = 2**20


class Processor(NamedTuple):
    triple: str
    name: str
    features: str
    vector_bytes: int
    registers: int

    @property
    def has_spare_shuffles(self) -> bool:
        """Whether it shuffles whole cache lines, and beside its multiplications. Intel's share a port."""
        return self.vector_bytes == CACHE_LINE and self.name.startswith("znver")


class Descriptor(NamedTuple):
    """An operand as the kernel is told of it: six words."""

    start: Value
    stride: Value
    top: Value
    left: Value
    bottom: Value
    right: Value

    def at(self, row: Value | int, column: Value, size: int) -> Value:
        return self.start + (self.top.like(row) - self.top) * self.stride + (column - self.left) * size


def reflection(module: Module) -> str:
    """The function that folds a position into 0..length, the edge pixel repeated."""
    code = module.function()
    position, length = code.parameter(WORD), code.parameter(WORD)
    carried, again = [position], list[Value]()
    with code.repeat(carried, again):
        ahead = carried[0].max(-carried[0] - 1)
        carried[0] = ahead.min(length * 2 - 1 - ahead)
        again.append(carried[0] < 0)
    return module.define("reflect", code, carried[0])


class Routine:
    """The function of one stage, for one band of one strip.

    It gets its rings and operands as parameters, so the same work on another channel is the same function.
    """

    def __init__(self, module: Module, schedule: Schedule, stage: Stage, processor: Processor) -> None:
        self.schedule, self.stage, self.processor = schedule, stage, processor
        self.code: Function = module.function()
        self._reflect, self._numbers = reflection(module), self.code.parameter(POINTER)
        self.x, self.width, self.y, self.first, self.last, self.image_height, self.image_width = (
            self.code.parameter(WORD) for _ in range(7)
        )
        """The columns start at x, and include the halo. The band starts at row y; rows first..last of it are wanted."""
        self.extras: dict[tuple[str, int], Value] = {}
        """The further parameters: ("ring", place) or ("operand", slot)."""

    @property
    def instruction(self) -> Instruction:
        """That of a stage which has only one."""
        return self.schedule.listing[self.stage.places[0]]

    def _extra(self, kind: str, key: int) -> Value:
        if (kind, key) not in self.extras:
            self.extras[kind, key] = self.code.parameter(POINTER)
        return self.extras[kind, key]

    def vector(self, element: str, registers: int = 1) -> Type:
        return Type(element, registers * self.processor.vector_bytes // int(element[1]))

    def operand(self, slot: int) -> Descriptor:
        words = self._extra("operand", slot)
        with self.code.hoisted():
            return Descriptor(words.load(POINTER), *((words + 8 * k).load(WORD) for k in range(1, 6)))

    def number(self, place: int, type: Type) -> Value:
        with self.code.hoisted():
            value = (self._numbers + 8 * self.schedule.listing[place].slots[0]).load(Type("f8"))
            return value.to(type.element).splat(type.lanes)

    def reflected(self, position: Value, length: Value) -> Value:
        return self.code.call(WORD, self._reflect, position, length)

    def row(self, place: int, y: Value) -> Value:
        """Where a ring holds column x of a row."""
        ring = self.schedule.rings[place]
        within = (y + _ROW_BIAS).binary("urem", ring.rows) * ring.stride
        return self._extra("ring", place) + (within + (ring.halo.columns - self.stage.halo.columns) * ring.pixel)

    def mirrored_row(self, place: int, y: Value) -> Value:
        return self.row(place, self.reflected(y, self.image_height))

    def prefetcher(self, y: Value, pixels: int) -> Callable[[Value], None]:
        """For the loop over a row: asks for this many pixels of the next band of each image, from a column on.

        Only the busiest stage does so, which then works while the memory does.
        """
        schedule, lines = self.schedule, []
        for stage in schedule.stages if self.stage is schedule.busiest else ():
            each = schedule.listing[stage.places[0]]
            if each.op in ("read", "write"):
                pixel = schedule.rings[(each.args or stage.places)[0]].pixel
                row = y + (BAND + stage.halo.rows - self.stage.halo.rows)
                lines.append((self.operand(each.slots[0]).at(row, self.x, pixel), pixel))

        def prefetch(column: Value) -> None:
            for start, pixel in lines:
                for offset in range(0, pixels * pixel, CACHE_LINE):
                    (start + column * pixel + offset).prefetch()

        return prefetch

    def load(self, place: int, row: Value, column: Value, type: Type) -> Value:
        stored = type.of(self.schedule.listing[place].type)
        return (row + column * stored.size).load(stored).to(type.element)
