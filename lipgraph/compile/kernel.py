"""Calling generated code: the one place where arrays become addresses."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np

from lipgraph.compile.expressions import Block, Expression, Located, Operand, type_of
from lipgraph.compile.listing import flatten
from lipgraph.compile.llvm.machine import MachineCode, machine_code
from lipgraph.compile.precision import with_precisions
from lipgraph.compile.schedule import BAND, CACHE_LINE, SLACK, odd_lines
from lipgraph.kernels import Array


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    size = prod(shape) * dtype.itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def _padded(array: Array, dtype: np.dtype[Any], origin: int, start: int, stop: int) -> tuple[Located, Array]:
    """Zeros over start..stop, with the array from `origin` on; and the part that it fills."""
    skipped = max(0, start - origin)
    given = array[:, skipped : stop - origin]
    padded = _aligned_zeros((len(array), odd_lines((stop - start) * dtype.itemsize) // dtype.itemsize), dtype)
    part = padded[:, origin + skipped - start :][:, : given.shape[1]]
    part[...] = given
    return Located(padded[..., None], 0, start), part


def has_packed_rows(array: Array) -> bool:
    """Whether each row of a Y x X x channels array is one run of bytes."""
    _, width, channels = array.shape
    (_, pixel, sample), size = array.strides, array.itemsize
    return (width == 1 or pixel == channels * size) and (channels == 1 or sample == size)


def call(code: MachineCode, header: list[int], numbers: Array, operands: Sequence[Located], rings: Array) -> None:
    listed = list(header)
    for array, top, left in operands:
        listed += array.ctypes.data, array.strides[0], top, left, top + len(array), left + array.shape[1]
    words = np.array(listed, np.int64)
    code.call(words.ctypes.data, numbers.ctypes.data, rings.ctypes.data)


class Kernel:
    def __init__(self, sinks: Sequence[Expression], dtype: np.dtype[Any], poll: Callable[[], None]) -> None:
        """`dtype` is the precision that suffices throughout. `poll` is called while it is compiled, and may raise."""
        flat = flatten(sinks)
        listing = with_precisions(flat.listing, flat.bounds, type_of(dtype))
        self._code = machine_code(listing, poll)
        self._numbers = np.array(flat.numbers, float)
        self._operands = [(operand, np.dtype(operand.type or listing[user].type)) for operand, user in flat.operands]
        self._sinks = [self._operands[listing[sink].slots[0]] for sink in flat.sinks]

    def _prepared(self, operand: Operand, dtype: np.dtype[Any], block: Block) -> tuple[Located, Array]:
        """An operand that covers all that the code may touch of it, and the part that was supplied."""
        located, rect, halo = operand.supply(block, dtype), block.rect, self._code.schedule.halo
        if operand.layout == "rows":
            reach = 2 * halo.rows + BAND
            return _padded(located.array, dtype, located.top, rect.top - reach, rect.bottom + reach)
        if operand.layout == "columns":
            ends = rect.left - halo.columns, rect.right + halo.columns + SLACK
            return _padded(located.array, dtype, located.left, *ends)
        assert located.array.dtype == dtype and located.array.size and has_packed_rows(located.array)
        return located, located.array

    def __call__(self, block: Block) -> list[Array]:
        """Run on a block, and give each sink's first operand."""
        arrays = {key: self._prepared(*key, block) for key in dict.fromkeys(self._operands)}
        operands = [arrays[key][0] for key in self._operands]
        rings = _aligned_zeros((self._code.schedule.scratch_bytes,), np.dtype(np.uint8))
        call(self._code, [*block.rect, *block.image.shape], self._numbers, operands, rings)
        return [arrays[key][1] for key in self._sinks]
