"""Arithmetic on numbers, lists and parameters, which is done as the graph is loaded."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lipgraph.kernels import Array
from lipgraph.node.op import Function
from lipgraph.node.params import LONGEST, Mismatch, is_number, number_hint, read_ratio
from lipgraph.nodes.arithmetic import HUGE


def _number(value: Any) -> float:
    number: Any = read_ratio(value) if isinstance(value, str) else value
    if not (is_number(number) or type(number) in (bool, np.bool_)):
        raise Mismatch(value, "a number, a level or a list of them", number_hint(value))
    if not -HUGE <= number <= HUGE:
        raise Mismatch(value, f"a number within ±{HUGE:g}")
    return float(number)


def as_array(value: Any, depth: int = 0) -> Array:
    """A number, a level, true or false, or a list or rows of them."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple) or depth == 2:
        return np.array(_number(value))
    if not 0 < len(value) <= LONGEST:
        raise Mismatch(value, f"a list of 1 to {LONGEST} items")
    items = [as_array(item, depth + 1) for item in value]
    if len({item.shape for item in items}) > 1:
        raise Mismatch(value, "rows of equal length")
    return np.array(items)


def _plain(value: Any) -> Any:
    """Whole numbers become ints, which a choice among them asks for."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def calculate(function: Function, values: Sequence[Any]) -> Any:
    """What a point op makes of plain values. Lists are worked on item by item."""
    arrays = [as_array(value) for value in values]
    if len({array.shape for array in arrays} - {()}) > 1:
        raise Mismatch(values, "lists of the same length")
    with np.errstate(all="ignore"):
        return _plain(np.clip(function(*arrays), -HUGE, HUGE).tolist())


def joined(*values: Any) -> Any:
    """One list of all the numbers."""
    return _plain([number for value in values for number in as_array(value).ravel().tolist()])


def item_of(items: Any, index: Any) -> Any:
    if not isinstance(items, list | tuple | np.ndarray) or not (count := len(items) if np.iterable(items) else 0):
        raise Mismatch(items, "a list before the [ ]")
    if not (is_number(index) and -count <= index < count and index == int(index)):
        raise Mismatch(index, f"an index from 0 to {count - 1}")
    return items[int(index)]
