"""The code for the edges of things: copying rows of the caller's arrays, and mirroring rings at the image's sides.

Vector loops run past their ends, so they only ever see rings. These copies are all that touches an image, and they
keep within the rectangle that its array covers.
"""

from lipgraph.compile.llvm.builder import Function, Type, Value
from lipgraph.compile.llvm.routine import Routine

_CHUNK = Type("u1", 64)


def _copy_bytes(code: Function, source: Value, target: Value, count: Value) -> None:
    """The last chunk overlaps the one before it."""
    with code.only_if(count > _CHUNK.lanes - 1), code.loop(0, count, _CHUNK.lanes) as start:
        at = start.min(count - _CHUNK.lanes)
        (target + at).store((source + at).load(_CHUNK))
    with code.only_if(count < _CHUNK.lanes), code.loop(0, count) as at:
        (target + at).store((source + at).load(Type("u1")))


def copy(routine: Routine) -> None:
    """A read or a write."""
    each, code = routine.instruction, routine.code
    code.is_cold = True
    place, array = each.args[0] if each.args else routine.stage.places[0], routine.operand(each.slots[0])
    pixel = routine.schedule.rings[place].pixel
    left, right = routine.x.max(array.left), (routine.x + routine.width).min(array.right)
    top, bottom = routine.first.max(array.top), routine.last.min(array.bottom)
    with code.only_if((left < right).binary("and", top < bottom)), code.loop(top, bottom) as y:
        outside, inside = array.at(y, left, pixel), routine.row(place, y) + (left - routine.x) * pixel
        source, target = (inside, outside) if each.op == "write" else (outside, inside)
        _copy_bytes(code, source, target, (right - left) * pixel)


def mirror(routine: Routine, place: int) -> None:
    """Fill the columns of a ring's new rows that lie outside the image."""
    code, type, end = routine.code, Type(routine.schedule.listing[place].type), routine.x + routine.width
    code.is_cold = True
    for start, stop in ((routine.x, code.word(0)), (routine.image_width, end)):
        with code.only_if(start < stop), code.loop(routine.first, routine.last) as y:
            row = routine.row(place, y)
            with code.loop(start, stop) as x:
                inside = routine.reflected(x, routine.image_width)
                (row + (x - routine.x) * type.size).store(routine.load(place, row, inside - routine.x, type))
