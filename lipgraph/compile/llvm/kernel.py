"""The IR of a whole kernel: the loops over strips and bands, which call each stage in turn.

Its parameters are the words (the block's rectangle, the image's height and width, then each operand's descriptor),
the numbers, and the memory of the rings.
"""

from collections.abc import Callable, Iterator
from functools import partial

from lipgraph.compile.llvm import bands, borders, pixels, tables
from lipgraph.compile.llvm.builder import POINTER, WORD, Module
from lipgraph.compile.llvm.routine import Descriptor, Processor, Routine
from lipgraph.compile.schedule import BAND, Schedule, Stage

_EMITTERS: dict[str, Callable[[Routine], None]] = {
    "read": borders.copy,
    "write": borders.copy,
    "column": bands.column,
    "product": bands.product,
    "sums": bands.sums,
    "least": bands.least,
    "fetch": tables.fetch,
    "count": tables.count,
}
_HEADER = 6


def _parts(schedule: Schedule, stage: Stage) -> Iterator[tuple[str, Callable[[Routine], None]]]:
    op = schedule.listing[stage.places[0]].op
    yield (op, _EMITTERS[op]) if op in _EMITTERS else ("pixels", pixels.fused)
    for place in stage.places:
        if place in schedule.rings and schedule.rings[place].mirrored:
            yield "mirror", partial(borders.mirror, place=place)


def kernel_ir(schedule: Schedule, processor: Processor) -> tuple[str, str]:
    """The module's text, and the name of the function to call."""
    module = Module()
    code = module.function()
    code.is_cold = True
    words, numbers, scratch = (code.parameter(POINTER) for _ in range(3))
    top, left, bottom, right, image_height, image_width = ((words + 8 * k).load(WORD) for k in range(_HEADER))
    with code.loop(left, right, schedule.strip) as x, code.loop(top - 2 * schedule.halo.rows, bottom, BAND) as y:
        width = (right - x).min(schedule.strip)
        for stage in schedule.stages:
            rows, columns = stage.halo
            first, last = (y + rows).max(top - rows).max(0), (y + (rows + BAND)).min(bottom + rows).min(image_height)
            place = x - columns, width + 2 * columns, y + rows, first, last, image_height, image_width
            with code.only_if(first < last):
                for name, emit in _parts(schedule, stage):
                    emit(routine := Routine(module, schedule, stage, processor))
                    extras = [
                        scratch + schedule.rings[key].offset
                        if kind == "ring"
                        else words + 8 * (_HEADER + key * len(Descriptor._fields))
                        for kind, key in routine.extras
                    ]
                    code.call(None, module.define(name, routine.code), numbers, *place, *extras)
    name, bits = module.define("kernel", code), 8 * processor.vector_bytes
    return module.text(
        [
            "nounwind",
            f"alignstack={processor.vector_bytes}",
            f'"min-legal-vector-width"="{bits}"',
            f'"prefer-vector-width"="{bits}"',
        ]
    ), name
