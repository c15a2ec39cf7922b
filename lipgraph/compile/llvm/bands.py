"""The code of the stages that work on several rows at once, so that each load serves them all."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from operator import add, mul

from lipgraph.compile.expressions import Offset
from lipgraph.compile.listing import Instruction
from lipgraph.compile.llvm.builder import POINTER, Type, Value
from lipgraph.compile.llvm.pixels import OPERATIONS, combined
from lipgraph.compile.llvm.routine import Routine
from lipgraph.compile.schedule import BAND

_ROWS_AT_ONCE = 4


def _band_vector(routine: Routine) -> Type:
    """As wide as lets a band of them stay in registers."""
    return routine.vector(routine.instruction.type, routine.processor.registers // (2 * BAND))


def _wanted_rows(routine: Routine, place: int) -> list[Value]:
    """The band's rows. Those that are not wanted hold anything, so the nearest that is stands in."""
    return [routine.row(place, (routine.y + k).max(routine.first).min(routine.last - 1)) for k in range(BAND)]


def _filtered(each: Instruction, weights: Sequence[Value], taps: Mapping[int, Value]) -> list[Value]:
    """Consecutive rows of a filter down the columns. If its weights are equal, they share most of their sum."""
    combine, groups = OPERATIONS[each.options[0]], each.options[1]
    if len(groups) > 1:
        return [combined(each, weights, partial(_tap, taps, k)) for k in range(_ROWS_AT_ONCE)]

    def shared(wanted: Sequence[set[int]], total: list[Value]) -> list[Value]:
        common = set.intersection(*wanted)
        parts = total + [taps[down] for down in sorted(common)]
        total, rest, half = (
            [reduce(combine, parts)] if parts else [],
            [rows - common for rows in wanted],
            len(wanted) // 2,
        )
        return shared(rest[:half], total) + shared(rest[half:], total) if half else total

    totals = shared([{down + k for down, _ in each.offsets} for k in range(_ROWS_AT_ONCE)], [])
    return [total * weights[0] for total in totals] if combine is add else totals


def _tap(taps: Mapping[int, Value], row: int, offset: Offset) -> Value:
    return taps[row + offset[0]]


def _listed_rows(routine: Routine, place: int, above: int, below: int) -> Value:
    """Points into a list of where a ring holds the rows around the band: at the entry of the band's first row."""
    middle = routine.code.reserve((above + BAND + below) * POINTER.size) + above * POINTER.size
    with routine.code.loop(-above, BAND + below) as k:
        (middle + k * POINTER.size).store(routine.mirrored_row(place, routine.y + k))
    return middle


def column(routine: Routine) -> None:
    """A filter down the columns."""
    each, (place,), code = routine.instruction, routine.stage.places, routine.code
    type, source = routine.vector(each.type), each.args[0]
    weights = [routine.number(weight, type) for weight in each.args[1:]]
    downs = sorted({down + k for down, _ in each.offsets for k in range(_ROWS_AT_ONCE)})
    listed = _listed_rows(routine, source, -downs[0], downs[-1] + 1 - _ROWS_AT_ONCE)
    with code.loop(routine.y, routine.last, _ROWS_AT_ONCE) as y:
        entry = listed + (y - routine.y) * POINTER.size
        rows = {down: (entry + down * POINTER.size).load(POINTER) for down in downs}
        targets = [routine.row(place, y + k) for k in range(_ROWS_AT_ONCE)]
        with code.loop(0, routine.width, type.lanes) as x:
            taps = {down: routine.load(source, row, x, type) for down, row in rows.items()}
            results = _filtered(each, weights, taps)
            for target, result in zip(targets, results, strict=True):
                (target + x * type.size).store(result)


def product(routine: Routine) -> None:
    """Σ down[k, y] across[k, x]."""
    code, type = routine.code, _band_vector(routine)
    down, across = map(routine.operand, routine.instruction.slots)
    targets = [routine.row(routine.stage.places[0], routine.y + k) for k in range(BAND)]
    with code.loop(0, routine.width, type.lanes) as x:
        totals = [code.constant(type, 0)] * BAND
        with code.loop(0, down.bottom, carried=totals) as k:
            function, factors = across.at(k, routine.x + x, type.size).load(type), down.at(k, routine.y, type.size)
            for row in range(BAND):
                totals[row] += function * (factors + row * type.size).load(Type(type.element)).splat(type.lanes)
        for target, total in zip(targets, totals, strict=True):
            (target + x * type.size).store(total)


def sums(routine: Routine) -> None:
    """totals[k, x] += Σ down[k, y] x the product of the arguments. `down` is 0 in the rows that are not wanted."""
    each, code, type = routine.instruction, routine.code, _band_vector(routine)
    totals, down = map(routine.operand, each.slots)
    rows = {arg: _wanted_rows(routine, arg) for arg in each.args}
    with code.loop(0, routine.width, type.lanes) as x:
        loaded = [{arg: routine.load(arg, rows[arg][row], x, type) for arg in rows} for row in range(BAND)]
        values = [reduce(mul, (factors[arg] for arg in each.args)) for factors in loaded]
        with code.loop(0, totals.bottom) as k:
            target, factors = totals.at(k, routine.x + x, type.size), down.at(k, routine.y, type.size)
            parts = [
                value * (factors + row * type.size).load(Type(type.element)).splat(type.lanes)
                for row, value in enumerate(values)
            ]
            target.store(sum(parts[1:], parts[0]) + target.load(type))


def least(routine: Routine) -> None:
    """The least value in each column."""
    each, code, type = routine.instruction, routine.code, routine.vector(routine.instruction.type)
    found, rows = routine.operand(each.slots[0]), _wanted_rows(routine, each.args[0])
    with code.loop(0, routine.width, type.lanes) as x:
        target = found.at(0, routine.x + x, type.size)
        target.store(
            reduce(Value.min, [*(routine.load(each.args[0], row, x, type) for row in rows), target.load(type)])
        )
