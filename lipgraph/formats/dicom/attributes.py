"""Values from a data set, which may be missing, empty or malformed in any real file."""

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pydicom.multival import MultiValue
from pydicom.sequence import Sequence

_thread = threading.local()


class _WhileQuiet(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return getattr(_thread, "is_quiet", False)


class _Silenced(Warning, metaclass=_WhileQuiet):
    """Stands for every warning of a thread that is inside `quietly`, and for no other."""


@contextmanager
def quietly() -> Iterator[None]:
    """pydicom warns of every departure from the standard. `catch_warnings` would upset the other threads."""
    if not (warnings.filters and warnings.filters[0][2] is _Silenced):
        warnings.filterwarnings("ignore", category=_Silenced, module="pydicom")
    before, _thread.is_quiet = getattr(_thread, "is_quiet", False), True
    try:
        yield
    finally:
        _thread.is_quiet = before


def values(dataset: Any, key: str | int) -> list[Any]:
    """All the values or items of an attribute: none if it cannot be parsed."""
    try:
        value = dataset[key].value if key in dataset else None
    except Exception:  # pydicom parses on first use, and raises every kind of exception.
        return []
    if isinstance(value, MultiValue | Sequence | list):
        return list(value)
    return [] if value is None or value == "" else [value]


def first(dataset: Any, keyword: str) -> Any:
    return next(iter(values(dataset, keyword)), None)


def text(dataset: Any, keyword: str) -> str:
    return str(first(dataset, keyword) or "").strip()


def numbers(dataset: Any, keyword: str, count: int) -> tuple[float, ...]:
    """Exactly this many finite numbers, or none."""
    try:
        found = tuple(map(float, values(dataset, keyword)))
    except (TypeError, ValueError):
        return ()
    return found if len(found) == count and all(map(math.isfinite, found)) else ()


def number(dataset: Any, keyword: str) -> float | None:
    return next(iter(numbers(dataset, keyword, 1)), None)


def integer(dataset: Any, keyword: str, default: int = 0) -> int:
    return default if (found := number(dataset, keyword)) is None else int(found)


def item(dataset: Any, keyword: str) -> Any:
    """The first item of a sequence, or something in which no attribute is found."""
    return found if hasattr(found := first(dataset, keyword), "get_item") else {}


def colour_model(dataset: Any) -> str:
    model = text(dataset, "PhotometricInterpretation").upper()
    if integer(dataset, "SamplesPerPixel") < 3:
        return model if model in ("MONOCHROME1", "PALETTE COLOR") else "MONOCHROME2"
    return "RGB" if not model or model.startswith("MONOCHROME") else model


def stored_bits(dataset: Any, dtype: np.dtype[Any]) -> int:
    allocated = integer(dataset, "BitsAllocated") or 8 * dtype.itemsize
    return bits if dtype.kind != "f" and 0 < (bits := integer(dataset, "BitsStored")) < allocated else allocated
