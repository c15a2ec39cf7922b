"""Checks on the kind of the arguments that Python callers give. Their values are checked where they are used."""

import os
import reprlib
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from lipgraph.errors import UsageError
from lipgraph.graph import Graph
from lipgraph.io.samples import Range, checked_range
from lipgraph.io.url import as_url, is_url, located, without_secrets


def described(value: Any) -> str:
    """A value in a few words, however large it is."""
    if hasattr(value, "shape") and hasattr(value, "dtype") and not np.isscalar(value):
        return f"an array of shape {value.shape} and type {value.dtype}"
    if isinstance(value, str | os.PathLike):
        return without_secrets(repr(value))
    is_plain = value is None or np.isscalar(value) or isinstance(value, list | tuple | dict | set | slice)
    return reprlib.repr(value) if is_plain else f"an object of type {type(value).__name__}"


def require(name: str, value: Any, kinds: Any, expected: str, *, optional: bool = False) -> None:
    if not (isinstance(value, kinds) or (optional and value is None)):
        raise UsageError(f"{name}: found {described(value)}, expected {expected}")


def require_switches(**switches: Any) -> None:
    for name, value in switches.items():
        require(f"{name}=", value, (Integral, np.bool_), "True or False", optional=True)


def require_names(name: str, value: Any, expected: str) -> None:
    require(name, value, Mapping, expected)
    for key in value:
        require(f"a key of {name}", key, str, "a name")


def require_graph(graph: Any, place: str) -> None:
    """`place` says where among the arguments it belongs, since they are easily swapped."""
    require(f"the {place} argument", graph, (str, os.PathLike, Mapping, Graph), "a graph: a name, path, dict or Graph")
    if is_url(graph):
        raise UsageError(f"the {place} argument: found {described(graph)}, expected a graph, which is never fetched")


def as_params(params: Any) -> dict[str, Any]:
    if params is None or (isinstance(params, list | tuple) and not params):
        return {}
    require_names("params=", params, "a dict of the graph's parameters")
    return dict(params)


def as_path(name: str, value: Any) -> Path:
    hint = "; lipgraph.enhance takes images in memory" if hasattr(value, "size") and name == "source" else ""
    require(name, value, (str, os.PathLike), f"a path{hint}")
    if not isinstance(text := os.fspath(value), str) or "\0" in text:
        raise UsageError(f"{name}: found {text!r}, expected a path")
    return located(value if as_url(value) else text)


def shared_settings(
    value_range: Any, channels: Any, memory: Any = None, scratch: Any = None, fit: Any = "plane"
) -> dict[str, Any]:
    """The fields of `Settings` that the ways in from Python have in common."""
    require("channels=", channels, str, "'joint' or 'each'")
    require("fit=", fit, str, "'plane' or 'all'")
    require("memory=", memory, (str, int, float, np.number), "a size such as '512MB'", optional=True)
    span: Range | None = None if value_range is None else checked_range(value_range)
    folder = None if scratch is None else as_path("scratch=", scratch)
    return {"value_range": span, "channels": channels, "memory": memory, "scratch": folder, "fit": fit}


def file_settings(bands: Any, image: Any, scheduler: Any = None) -> dict[str, Any]:
    """The fields of `Settings` that only files have a use for."""
    require("scheduler=", scheduler, str, "an address; a current Client is used unasked", optional=True)
    require("image=", image, (Integral, str), "the number or the name of an image in the file", optional=True)
    require("bands=", bands, (list, tuple, range, np.ndarray), "a list of numbers or names", optional=True)
    chosen = () if bands is None else tuple(np.atleast_1d(bands) if isinstance(bands, np.ndarray) else bands)
    for band in chosen:
        require("bands=", band, (Integral, str), "each band's number, counted from 1, or its name")
    return {
        "bands": tuple(band if isinstance(band, str) else int(band) for band in chosen),
        "scheduler": scheduler,
        "image": int(image) if isinstance(image, Integral) else image,
    }
