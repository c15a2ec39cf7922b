"""The code of a fused stage: one vector loop, in which every value stays in a register."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add, mul, neg, truediv

from lipgraph.compile.expressions import INDEX, Offset
from lipgraph.compile.listing import Instruction
from lipgraph.compile.llvm import elementary
from lipgraph.compile.llvm.builder import Type, Value
from lipgraph.compile.llvm.routine import Descriptor, Routine
from lipgraph.compile.schedule import CACHE_LINE, FREE
from lipgraph.kernels.ranks import MAGNITUDES

_INTRINSICS = {"absolute": "fabs", **{name: name for name in ("sqrt", "copysign", "floor", "ceil", "rint", "trunc")}}
OPERATIONS: dict[str, Callable[..., Value]] = {
    "keep": lambda value: value,
    "index": lambda value: value,
    "add": add,
    "multiply": mul,
    "divide": truediv,
    "negative": neg,
    "minimum": Value.min,
    "maximum": Value.max,
    "exp": elementary.exp,
    "log": elementary.log_of_positive,
    "sin": elementary.sin,
    "cos": elementary.cos,
    "arctan": elementary.arctan,
}


def combined(each: Instruction, weights: Sequence[Value], tap: Callable[[Offset], Value]) -> Value:
    """A stencil's value. Two sums run side by side, so that one need not wait for the other."""
    combine, groups = OPERATIONS[each.options[0]], each.options[1]
    parts = [reduce(combine, map(tap, group)) for group in groups]
    if combine is not add:
        return parts[0]
    pairs = list(zip(parts, weights, strict=True))
    chains = [pairs[::2], pairs[1::2]] if len(pairs) > 10 else [pairs]
    return reduce(add, (reduce(add, (part * weight for part, weight in chain)) for chain in chains))


def _interleaved(channels: Sequence[Value]) -> Value:
    lanes, joined = channels[0].type.lanes, list(channels)
    if len(channels) == 1:
        return channels[0]
    while len(joined) > 2:
        width = joined[0].type.lanes
        pairs = (joined[k : k + 2] for k in range(0, len(joined), 2))
        joined = [first.shuffle(range(2 * width), *second) for first, *second in pairs]
    return joined[0].shuffle((k * lanes + lane for lane in range(lanes) for k in range(len(channels))), joined[1])


def _stored_as(value: Value, element: str) -> Value:
    if element[0] == "u" and value.type.is_float:
        value = elementary.rounded(value.max(0).min(256 ** int(element[1]) - 1))
    return value.to(element)


class _Pixels:
    """One row of a stage. It is made before the loop over the columns, and `emit` writes that loop's body."""

    def __init__(self, routine: Routine, lanes: int, y: Value) -> None:
        self._routine, self._lanes, self._y = routine, lanes, y
        self._listing = routine.schedule.listing
        self._values: dict[tuple[int, str], Value] = {}
        self._rows: dict[tuple[int, int], Value] = {}
        self._operands: dict[int, Descriptor] = {}
        self._column = y
        for place in routine.stage.places:
            self._prepare(place)

    def _prepare(self, place: int) -> None:
        """Fetch what an instruction needs that is the same along the row."""
        routine, each = self._routine, self._listing[place]
        self._operands |= {slot: routine.operand(slot) for slot in each.slots}
        if place in routine.schedule.rings:
            self._rows[place, 0] = routine.row(place, self._y)
        for down in sorted({down for down, _ in each.offsets} - {0}):
            self._rows[each.args[0], down] = routine.mirrored_row(each.args[0], self._y + down)
        for arg in each.args:
            if self._listing[arg].op == "number":
                continue
            if self._listing[arg].op in FREE:
                self._prepare(arg)
            elif arg not in routine.stage.places and (arg, 0) not in self._rows:
                self._rows[arg, 0] = routine.row(arg, self._y)

    def emit(self, column: Value) -> None:
        self._column, places = column, self._routine.stage.places
        for place in places:
            self._values[place, self._listing[place].type] = self._computed(self._listing[place])
        for place in places:
            if ring := self._routine.schedule.rings.get(place):
                (self._rows[place, 0] + column * ring.pixel).store(self._value(place))

    def _value(self, place: int, element: str | None = None) -> Value:
        each = self._listing[place]
        element = element or each.type
        if (place, element) not in self._values:
            if each.op == "number":
                value = self._routine.number(place, Type(element, self._lanes))
            else:
                value = self._fetched(place, each) if element == each.type else self._value(place).to(element)
            self._values[place, element] = value
        return self._values[place, element]

    def _fetched(self, place: int, each: Instruction) -> Value:
        type = Type(each.type, self._lanes)
        if each.op == "sample":
            pixels = self._value(each.args[0])
            return pixels.shuffle(range(each.options[0], pixels.type.lanes, pixels.type.lanes // self._lanes)).to(
                each.type
            )
        if each.op == "along":
            operand = self._operands[each.slots[0]]
            if each.options[0]:
                return operand.at(0, self._routine.x + self._column, type.size).load(type)
            return operand.at(0, self._y, type.size).load(Type(each.type)).splat(self._lanes)
        pixel = self._routine.schedule.rings[place].pixel
        return (self._rows[place, 0] + self._column * pixel).load(Type(each.type, self._lanes * pixel // type.size))

    def _tap(self, source: int, type: Type, offset: Offset) -> Value:
        """A load that straddles two cache lines takes twice as long, so some are shifted out of aligned ones."""
        routine, (down, across), line = self._routine, offset, CACHE_LINE // type.size

        def load(column: int) -> Value:
            return routine.load(source, self._rows[source, down], self._column + column, type)

        shift = (across + routine.schedule.rings[source].halo.columns - routine.stage.halo.columns) % line
        may_shift = routine.processor.has_spare_shuffles and self._listing[source].type == type.element
        if not (may_shift and shift and shift % 3 == 0):
            return load(across)
        picks = (k if k < type.lanes else k + type.lanes - line for k in range(shift, shift + type.lanes))
        return load(across - shift).shuffle(picks, load(across - shift + line))

    def _computed(self, each: Instruction) -> Value:
        type = Type(each.type, self._lanes)
        match each.op:
            case "bin":
                # As unsigned, a negative index is too large.
                last = (self._operands[each.slots[0]].right - 1).to(INDEX).splat(self._lanes)
                return self._value(each.args[0], INDEX).intrinsic("umin", last)
            case "magnitude":
                bits = self._value(each.args[0], "f4").bits_as(INDEX).binary("ashr", 20)
                return bits.binary("xor", bits.binary("ashr", 31).binary("and", 0x7FF)) + MAGNITUDES // 2
            case "pack":
                return _interleaved([_stored_as(self._value(arg), each.type) for arg in each.args])
            case "stencil":
                weights = [self._value(weight, each.type) for weight in each.args[1:]]
                return combined(each, weights, partial(self._tap, each.args[0], type))
        args = [self._value(arg, each.type) for arg in each.args]
        if each.op == "select":
            return args[0].compare(each.options[0], args[1]).choose(args[2], args[3])
        if each.op in _INTRINSICS:
            return args[0].intrinsic(_INTRINSICS[each.op], *args[1:])
        return OPERATIONS[each.op](*args)


def _lanes(routine: Routine) -> int:
    """A pixel's work is one long chain, so several vectors go side by side, unless the loop is long as it is."""
    length = routine.stage.length
    vectors = 4 if 16 <= length < 120 and routine.processor.registers > 16 else 2 if 16 <= length < 400 else 1
    return max(8, vectors * routine.processor.vector_bytes // 4)


def fused(routine: Routine) -> None:
    lanes, code = _lanes(routine), routine.code
    with code.loop(routine.first, routine.last) as y:
        pixels, prefetch = _Pixels(routine, lanes, y), routine.prefetcher(y, lanes)
        with code.loop(0, routine.width, lanes) as column:
            prefetch(column)
            pixels.emit(column)
