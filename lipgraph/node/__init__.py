"""Declaring an op: one decorated function, whose signature and docstring feed the checker, the schema and the docs.

Positional arguments are the inputs, keyword-only ones the parameters, and the decorator names the footprint.
"""

from lipgraph.node.annotations import Level, Positive
from lipgraph.node.declare import area, composite, frequency_response, point, reduction, use
from lipgraph.node.params import Range
from lipgraph.node.ports import Element, Image, Levels, Phi, Real, Weights

__all__ = [
    "Element",
    "Image",
    "Level",
    "Levels",
    "Phi",
    "Positive",
    "Range",
    "Real",
    "Weights",
    "area",
    "composite",
    "frequency_response",
    "point",
    "reduction",
    "use",
]
