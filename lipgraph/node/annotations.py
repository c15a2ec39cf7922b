"""From the annotation of an op's parameter to its type."""

from copy import copy
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from lipgraph.algebra import Algebra
from lipgraph.node.params import (
    AlgebraName,
    Choice,
    Either,
    Flag,
    Fraction,
    ListOf,
    Number,
    OnlyIf,
    ParamType,
    Range,
    Text,
)

Positive = Annotated[float, Range(above=0)]
Level = Annotated[float, Fraction()]
"""A fraction of white, written 0.7 or "180/255"."""


def type_of(annotation: Any) -> ParamType:
    """The parameter type that an annotation stands for."""
    found = _bare_type(annotation)
    for mark in getattr(annotation, "__metadata__", ()):
        if isinstance(mark, OnlyIf):
            found = copy(found)
            found.only_if = mark
    return found


def _bare_type(annotation: Any) -> ParamType:
    bounds = Range()
    if get_origin(annotation) is Annotated:
        annotation, *extras = get_args(annotation)
        for extra in extras:
            if isinstance(extra, ParamType):
                return extra
            bounds = extra if isinstance(extra, Range) else bounds
    origin, arguments = get_origin(annotation), get_args(annotation)
    if annotation in (float, int):
        return Number(bounds, whole=annotation is int)
    if annotation is bool:
        return Flag()
    if annotation is str:
        return Text()
    if annotation is Algebra:
        return AlgebraName()
    if origin is Literal:
        return Choice(*arguments)
    if origin in (tuple, list) and arguments and all(a in (arguments[0], ...) for a in arguments):
        return ListOf(type_of(arguments[0]), len(arguments) if origin is tuple and ... not in arguments else None)
    if origin in (Union, UnionType):
        options = [type_of(argument) for argument in arguments if argument is not NoneType]
        return options[0] if len(options) == 1 else Either(*options)
    raise TypeError("annotate it as float, int, bool, str, Level, Positive, Literal[...] or tuple[..., ...]")
