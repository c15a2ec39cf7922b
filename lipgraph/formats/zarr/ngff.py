"""The metadata of OME-Zarr images: read from any version, and written as 0.5."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lipgraph.formats.common import ome
from lipgraph.io.faults import dispensable
from lipgraph.io.metadata import Attachment, Metadata, Spacing

VERSION = "0.5"
KEYS = frozenset(
    {"ome", "version", "multiscales", "omero", "labels", "image-label", "plate", "well", "series", "_creator"}
    | {"bioformats2raw.layout", "lipgraph"}
)
"""Of a group's attributes, those that are not the user's own."""
AXIS_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
NAME, RENDERING = "zarr name", "zarr rendering"
_RESTATED = {"label", "color", "window"}


def multiscales(attributes: dict[str, Any]) -> list[dict[str, Any]]:
    found = attributes.get("multiscales")
    return (
        [each for each in found if isinstance(each, dict) and each.get("datasets")] if isinstance(found, list) else []
    )


def axes_of(multiscale: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Before version 0.4 an axis was only a name, and before 0.3 the axes were always the same five."""
    given = multiscale.get("axes")
    given = given if isinstance(given, list) and len(given) == count else list("tczyx")[-count:]
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in given]
    return [{"type": AXIS_TYPES.get(str(axis.get("name")).upper())} | axis for axis in axes]


def placement(owners: Sequence[Any], count: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The scale and the translation that the owners' transformations come to, applied in this order."""
    scale, shift = np.ones(count), np.zeros(count)
    with dispensable():
        for step in (step for owner in owners for step in owner.get("coordinateTransformations") or ()):
            for kind in {"scale", "translation"} & set(step):
                if (vector := np.array(step[kind], float)).shape == (count,) and np.isfinite(vector).all():
                    scale, shift = (scale * vector, shift * vector) if kind == "scale" else (scale, shift + vector)
    return scale, shift


def datasets(steps: NDArray[Any], start: NDArray[Any], is_halved: Sequence[bool], count: int) -> list[dict[str, Any]]:
    """For levels that are named by their number."""

    def dataset(level: int) -> dict[str, Any]:
        scale = steps * np.where(is_halved, 2**level, 1)
        # Coordinates are those of pixel centres, which move when pixels are merged.
        transforms = {"scale": scale, "translation": start + (scale - steps) / 2}
        listed = [{"type": kind, kind: values.tolist()} for kind, values in transforms.items()]
        return {"path": str(level), "coordinateTransformations": listed}

    return list(map(dataset, range(count)))


def described(metadata: Metadata, attributes: dict[str, Any], multiscale: dict[str, Any], letters: str) -> Metadata:
    """With what a group says of one of its images, whose axes have these letters."""
    axes = axes_of(multiscale, len(letters))
    scale, shift = placement((multiscale["datasets"][0], multiscale), len(letters))
    placed = [
        (letter, float(step), float(start), str(axis.get("unit") or ""))
        for letter, axis, step, start in zip(letters, axes, scale, shift, strict=False)
        if letter in ome.STEPS
    ]
    carried = [Attachment("units of its axes")] * any(unit and unit not in ome.SYMBOLS for *_, unit in placed)
    if (name := multiscale.get("name")) not in (None, "", "/"):
        carried.append(Attachment("name", NAME, str(name)))
    channels = _channels(omero := attributes.get("omero", {}))
    if channels and (omero.keys() - {"channels", "version"} or any(map(_has_settings, channels))):
        carried.append(Attachment("display settings", RENDERING, omero))
    colours = tuple(map(_colour, channels))
    return metadata._replace(
        spacing=tuple(
            Spacing(axis, step, ome.SYMBOLS.get(unit)) for axis, step, _, unit in placed if step != 1 or unit
        ),
        position=tuple(Spacing(axis, start, ome.SYMBOLS.get(unit)) for axis, _, start, unit in placed if start),
        channel_names=tuple(str(each.get("label") or "") for each in channels),
        channel_colours=colours if all(colours) and set(colours) != {"FFFFFF"} else (),
    ).carrying(*carried)


def rendering(given: Any, names: Sequence[str], colours: Sequence[str], window: dict[str, float]) -> dict[str, Any]:
    """The `omero` attribute. Of the input's, all is kept that does not speak of its values."""
    known = {(str(each.get("label") or ""), _colour(each) or "FFFFFF"): each for each in _channels(given)}
    channels = [
        {"active": True} | known.get((name, colour), {}) | {"label": name, "color": colour, "window": window}
        for name, colour in zip(names, colours, strict=True)
    ]
    return {key: value for key, value in (given or {}).items() if key != "version"} | {"channels": channels}


def own_attributes(node: Any) -> dict[str, Any]:
    return {key: value for key, value in node.attrs.items() if key not in KEYS}


def group_attributes(described: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    return own | {"ome": described | {"version": VERSION}}


def _channels(omero: Any) -> list[dict[str, Any]]:
    found = omero.get("channels") if isinstance(omero, dict) else None
    return [each if isinstance(each, dict) else {} for each in found] if isinstance(found, list) else []


def _has_settings(channel: dict[str, Any]) -> bool:
    return any(key not in _RESTATED and (key, value) != ("active", True) for key, value in channel.items())


def _colour(channel: dict[str, Any]) -> str:
    found = re.fullmatch("#?([0-9A-F]{6})(?:FF)?", str(channel.get("color")).upper())
    return found[1] if found else ""
