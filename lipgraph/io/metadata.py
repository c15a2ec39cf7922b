"""What travels from an input to its output beside the pixels.

A reader lists all that its file carries, a writer says what it keeps, and the rest is named to the user.
"""

from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple

from lipgraph.io.ifd import Field
from lipgraph.wording import suggestion


class Resolution(NamedTuple):
    """Pixels per unit. Without a unit, only the ratio of the two has a meaning."""

    x: float
    y: float
    unit: Literal["inch", "cm"] | None

    def per_inch(self) -> tuple[float, float]:
        factor = 2.54 if self.unit == "cm" else 1
        return self.x * factor, self.y * factor


class Spacing(NamedTuple):
    """A physical distance along one axis, with the unit as an OME symbol such as "µm"."""

    axis: str
    size: float
    unit: str | None


class Attachment(NamedTuple):
    """Something that a file carries and that has no field in Metadata."""

    name: str
    """As the user reads it in a list, such as "gain map" or "labels"."""
    key: str = ""
    """By which the writers that can keep it know it."""
    content: Any = None
    """What they need for that. It must pickle, and be small."""


class Metadata(NamedTuple):
    icc: bytes | None = None
    exif: bytes | None = None
    """A TIFF structure, without JPEG's "Exif" prefix."""
    resolution: Resolution | None = None
    geotiff: tuple[tuple[int, Field], ...] = ()
    png_colour: tuple[tuple[bytes, bytes], ...] = ()
    """The chunks with which a PNG gives its colour space without a profile."""
    spacing: tuple[Spacing, ...] = ()
    """The step from one pixel or plane to the next."""
    channel_names: tuple[str, ...] = ()
    nodata: float | None = None
    """The value that marks invalid pixels; NaN where there are some that neither a value nor alpha marks."""
    axes: str = ""
    """The order of the axes, such as "ZCYX". Channels lie along S (interleaved samples), or else along C."""
    rgb: bool = True
    """Whether the first three channels, if there are three, are red, green and blue."""
    premultiplied: bool = False
    """Whether the file stored its colours multiplied by alpha. `Pixels` never do."""
    xmp: bytes | None = None
    iptc: bytes | None = None
    """The IIM records, without Photoshop's wrapping."""
    position: tuple[Spacing, ...] = ()
    """Of the first pixel."""
    channel_colours: tuple[str, ...] = ()
    """In which each channel is shown, as "RRGGBB"."""
    band_roles: tuple[str, ...] = ()
    """GDAL's names for what each channel measures, such as "blue", "nir" or "undefined"."""
    band_tags: tuple[tuple[tuple[str, str, str], ...], ...] = ()
    """For each channel, GDAL's items as domain, name and text, such as its wavelength."""
    attachments: tuple[Attachment, ...] = ()

    def attached(self, key: str) -> Any:
        """The content of the attachment with this key, or None."""
        return next((each.content for each in self.attachments if each.key == key), None)

    def channel_index(self, wanted: int | str, count: int) -> int:
        """Which of the `count` channels has this name, or this number counted from 1. Raises ValueError if none."""
        text = str(wanted).strip()
        colours = ("red", "green", "blue") if self.rgb and count >= 3 else ()
        named = [(name, i) for names in (self.channel_names, self.band_roles, colours) for i, name in enumerate(names)]
        known = {name.casefold(): i for name, i in reversed(named) if i < count and name not in ("", "undefined")}
        if text.isdecimal() and 1 <= int(text) <= count:
            return int(text) - 1
        if text.casefold() in known:
            return known[text.casefold()]
        by_name = f", or a name: {suggestion(text, known)}" if known else ""
        raise ValueError(f"there is no channel {wanted!r}: expected 1 to {count}{by_name}")

    def of_channels(self, indices: Sequence[int], count: int) -> "Metadata":
        """For these of the image's `count` channels, in this order. Three bands make a picture in false colour."""
        if list(indices) == list(range(count)) and count != 3:
            return self
        lists = {field: getattr(self, field) for field in PER_CHANNEL}
        picked: dict[str, Any] = {
            field: tuple(each[i] for i in indices) if len(each) >= count else () for field, each in lists.items()
        }
        if rgb := len(indices) == 3 and ("S" in self.axes or "C" not in self.axes):
            picked["band_roles"] = ()
        return self._replace(rgb=rgb, **picked)

    def carrying(self, *more: Attachment | str) -> "Metadata":
        """With further attachments. A name alone stands for something that no output keeps."""
        added = (Attachment(each) if isinstance(each, str) else each for each in more)
        return self._replace(attachments=(*self.attachments, *added))

    def restacked(self) -> "Metadata":
        """For channels that were put together anew, of which all that was said one by one is lost."""
        blank: dict[str, Any] = dict.fromkeys(PER_CHANNEL, ())
        lost = (NAMES[field] for field in PER_CHANNEL if _has_content(getattr(self, field)))
        return self._replace(**blank).carrying(*lost)

    def transposed(self) -> "Metadata":
        def swapped(distances: tuple[Spacing, ...]) -> tuple[Spacing, ...]:
            return tuple(each._replace(axis={"X": "Y", "Y": "X"}.get(each.axis, each.axis)) for each in distances)

        resolution = self.resolution and self.resolution._replace(x=self.resolution.y, y=self.resolution.x)
        return self._replace(resolution=resolution, spacing=swapped(self.spacing), position=swapped(self.position))

    def beyond(self, kept: Collection[str]) -> list[str]:
        """The names of all that is here but for these fields, and the attachments with these keys."""
        fields = [name for field, name in NAMES.items() if field not in kept and _has_content(getattr(self, field))]
        return list(dict.fromkeys(fields + [each.name for each in self.attachments if each.key not in kept]))


PER_CHANNEL = ("channel_names", "channel_colours", "band_roles", "band_tags")
NAMES = {
    "icc": "colour profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "iptc": "IPTC",
    "resolution": "resolution",
    "geotiff": "GeoTIFF tags",
    "spacing": "pixel size",
    "position": "position",
    "channel_names": "channel names",
    "channel_colours": "channel colours",
    "band_roles": "band roles",
    "band_tags": "band metadata",
}
"""The fields that a format may have no place for."""


def _has_content(value: Any) -> bool:
    return any(value) if isinstance(value, tuple) else bool(value)
