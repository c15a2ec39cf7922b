"""Parameter types. Each gives the check, the words for an error or a manual, and the JSON Schema."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from lipgraph.algebra import Algebra
from lipgraph.wording import quoted, suggestion

Algebras = Mapping[str, type[Algebra]]
LARGEST = 1e12
LONGEST = 1024


class Mismatch(ValueError):
    """A value does not fit its type."""

    def __init__(self, value: object, expected: str, hint: str = "") -> None:
        super().__init__(f"found {quoted(value)}, expected {expected}" + (f"; {hint}" if hint else ""))
        self.hint = hint


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def read_ratio(text: str) -> float | None:
    """The value of "0.7" or "180/255"."""
    top, slash, bottom = text.partition("/")
    try:
        value = float(top) / float(bottom if slash else 1)
    except (ValueError, ZeroDivisionError):
        return None
    return value if math.isfinite(value) else None


def number_hint(value: object) -> str:
    """How to write the number that some text was probably meant as."""
    if not isinstance(value, str):
        return ""
    if (number := read_ratio(value.replace(",", "."))) is not None:
        return f"write it as {number:g}, with no quotes"
    return "give each parameter by itself" if "," in value and "=" in value else ""


class Range(NamedTuple):
    """Bounds for a number, as in ``Annotated[float, Range(0, 10)]``. `above` is a lower bound that is left out."""

    min: float | None = None
    max: float | None = None
    above: float | None = None


class OnlyIf:
    """Marks a parameter that has an effect only while another has one of these values."""

    def __init__(self, name: str, *values: Any) -> None:
        self.name, self.values = name, values


class ParamType(ABC):
    only_if: OnlyIf | None = None

    @abstractmethod
    def parse(self, value: Any, algebras: Algebras) -> Any:
        """The value as an op's function takes it, and hashable. A value already parsed passes unchanged."""

    @abstractmethod
    def schema(self) -> dict[str, Any]: ...

    @abstractmethod
    def __str__(self) -> str:
        """What is expected, in words."""


class Number(ParamType):
    def __init__(self, bounds: Range = Range(), *, whole: bool = False, largest: float = LARGEST) -> None:  # noqa: B008
        self.bounds, self.whole, self.largest = bounds, whole, largest

    def parse(self, value: Any, algebras: Algebras) -> float:
        if not is_number(value):
            raise Mismatch(value, str(self), number_hint(value))
        if not abs(value) <= self.largest:
            raise Mismatch(value, str(self), f"numbers are limited to ±{self.largest:g}")
        low, high, above = self.bounds
        outside = (low is not None and value < low) or (high is not None and value > high)
        if outside or (above is not None and value <= above) or (self.whole and value != int(value)):
            raise Mismatch(value, str(self))
        if above is not None and value < above + 1 / LARGEST:
            raise Mismatch(value, str(self), f"it must be above it by at least {1 / LARGEST:g}")
        return int(value) if self.whole else float(value)

    def schema(self) -> dict[str, Any]:
        limits = zip(("minimum", "maximum", "exclusiveMinimum"), self.bounds, strict=True)
        return {"type": "integer" if self.whole else "number"} | {key: v for key, v in limits if v is not None}

    def __str__(self) -> str:
        noun = "a whole number" if self.whole else "a number"
        low, high, above = self.bounds
        if low is not None and high is not None:
            return f"{noun} from {low:g} to {high:g}"
        limits = (("above", above), ("of at least", low), ("up to", high))
        return " ".join([noun, *(f"{words} {limit:g}" for words, limit in limits if limit is not None)])


class Fraction(ParamType):
    """A level: a fraction of white, so that one graph fits every bit depth."""

    def __init__(self, least: float = 0) -> None:
        self.least = least

    def parse(self, value: Any, algebras: Algebras) -> float:
        number = read_ratio(value) if isinstance(value, str) else value if is_number(value) else None
        if number is not None and self.least <= number <= 1:
            return float(number)
        code = number is not None and self.least * 65535 <= number <= 65535 and "/" not in str(value)
        hint = f'did you mean "{number:g}/{255 if abs(number) <= 255 else 65535}"?' if number and code else ""
        raise Mismatch(value, str(self), hint)

    def schema(self) -> dict[str, Any]:
        ratio = {"type": "string", "pattern": r"^\s*-?[0-9.]+\s*(/\s*[0-9.]+\s*)?$"}
        return {"anyOf": [{"type": "number", "minimum": self.least, "maximum": 1}, ratio]}

    def __str__(self) -> str:
        return f"a level (a fraction of white from {self.least:g} to 1)"


class Flag(ParamType):
    def parse(self, value: Any, algebras: Algebras) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise Mismatch(value, str(self))
        return bool(value)

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}

    def __str__(self) -> str:
        return "true or false"


class Text(ParamType):
    def parse(self, value: Any, algebras: Algebras) -> str:
        if not isinstance(value, str):
            raise Mismatch(value, str(self))
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": "string"}

    def __str__(self) -> str:
        return "text"


class Choice(ParamType):
    def __init__(self, *choices: Any) -> None:
        self.choices = choices

    def parse(self, value: Any, algebras: Algebras) -> Any:
        if isinstance(value, str | int) and value in self.choices:
            return value
        hint = suggestion(value, map(str, self.choices)) if isinstance(value, str) else ""
        raise Mismatch(value, str(self), hint if hint.endswith("?") else "")

    def schema(self) -> dict[str, Any]:
        return {"enum": list(self.choices)}

    def __str__(self) -> str:
        return " or ".join(map(quoted, self.choices))


class ListOf(ParamType):
    def __init__(self, item: ParamType, length: int | None = None) -> None:
        self.item, self.length = item, length
        self.example: str = f"[{item.example}]" if isinstance(item, ListOf) else "[0, 1]"

    def parse(self, value: Any, algebras: Algebras) -> tuple[Any, ...]:
        items = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(items, list | tuple) or not items or len(items) != (self.length or len(items)):
            raise Mismatch(
                value, str(self), "it needs at least one item" if items in ([], ()) else f"as in {self.example}"
            )
        if len(items) > LONGEST:
            raise Mismatch(value, str(self), f"lists are limited to {LONGEST} items")
        if isinstance(self.item, ListOf) and not any(isinstance(item, list | tuple | np.ndarray) for item in items):
            raise Mismatch(value, str(self), f"as in {self.example}")
        return tuple(self.item.parse(item, algebras) for item in items)

    def schema(self) -> dict[str, Any]:
        length = {"minItems": self.length or 1, "maxItems": self.length or LONGEST}
        return {"type": "array", "items": self.item.schema(), **length}

    def __str__(self) -> str:
        return f"a list{f' of {self.length}' if self.length else ''}, each {self.item}"


class Either(ParamType):
    def __init__(self, *options: ParamType) -> None:
        self.options = options

    def parse(self, value: Any, algebras: Algebras) -> Any:
        hint = ""
        for option in self.options:
            try:
                return option.parse(value, algebras)
            except Mismatch as mismatch:
                hint = hint or mismatch.hint
        raise Mismatch(value, str(self), hint)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [option.schema() for option in self.options]}

    def __str__(self) -> str:
        return " or ".join(map(str, self.options))


def algebra_defaults(model: type[Algebra]) -> dict[str, Any]:
    """An algebra's parameters, with None for those that have no default."""
    own: list[Field[Any]] = [field for field in fields(model) if field.init] if is_dataclass(model) else []
    return {field.name: None if field.default is MISSING else field.default for field in own}


class AlgebraName(ParamType):
    """An algebra, spelt "patrascu" or "vorobel:p=2"."""

    def parse(self, value: Any, algebras: Algebras) -> Algebra:
        if isinstance(value, Algebra):
            return value
        if not isinstance(value, str):
            raise Mismatch(value, str(self))
        name, _, spelt = (part.strip() for part in value.partition(":"))
        if name not in algebras:
            raise Mismatch(value, str(self), f"none has that name (is a plugin missing?); {suggestion(name, algebras)}")
        known, settings = algebra_defaults(algebras[name]), {}
        for setting in spelt.split(",") if spelt else ():
            key, _, text = (part.strip() for part in setting.partition("="))
            if key not in known:
                raise Mismatch(value, str(self), f"{name} has no parameter {key!r}; {suggestion(key, known)}")
            number = read_ratio(text)
            if key in settings or (number is None and not isinstance(known[key], str)):
                raise Mismatch(value, str(self), f"give {key} one number, as in {name}:{key}=2")
            whole = number is not None and isinstance(known[key], int) and number.is_integer()
            settings[key] = text if number is None else int(number) if whole else number
        try:
            return algebras[name](**settings)
        except (ValueError, TypeError) as error:
            raise Mismatch(value, str(self), str(error)) from error

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "format": "algebra"}

    def __str__(self) -> str:
        return "an algebra"
