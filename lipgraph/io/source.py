"""The one Source, which shows any format's StoredImage as a viewer would."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial, reduce
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lipgraph.geometry import Rect
from lipgraph.io import colour, exif, ranges, samples
from lipgraph.io.base import DTYPES, Header, Pixels, Rescale, Resources, Source
from lipgraph.io.faults import Unreadable, blame, require_to_open
from lipgraph.io.metadata import Metadata
from lipgraph.io.orientation import Orientation
from lipgraph.io.raster import Raster
from lipgraph.io.samples import Nodata, Range
from lipgraph.io.scratch import for_each_block, readable
from lipgraph.io.stored import StoredImage, of_plane

LONGEST_SIDE, MOST_CHANNELS, MOST_BYTES = 2**24, 4096, 2**46
PLANE_BYTES = 512
"""What a run holds for each plane: its survey, its task and its place in the output."""

T = TypeVar("T")


class StoredSource(Source):
    def __init__(
        self, name: str, image: StoredImage, value_range: Range | None, bands: Sequence[int | str] = ()
    ) -> None:
        self.name, self.notes = name, tuple(f"{name}: {note}" for note in image.notes)
        self._orientation = Orientation.of_tag(image.orientation)
        self._nodata: Nodata | None = image.band_nodata or image.metadata.nodata
        self.is_one_of = image.is_one_of
        self.data_range: ranges.DataRange | None = None
        """Set by `prepare`, if the range comes from the data."""
        self._bands: list[int] = []
        self._to_take: list[int] = []
        self._to_physical: tuple[Rescale, ...] = ()
        with blame(name):
            _check(image.raster)
            self._use(image)
            count = self._probe().shape[2]
            self._bands = _band_indices(image.metadata, bands, count)
            if bands and image.band_nodata:
                self._nodata = tuple(image.band_nodata[band] for band in self._bands)
            self._to_take = [] if image.select else self._bands
            if image.select:
                self._use(image._replace(raster=image.select(self._bands) if bands else image.raster, select=None))
            self._rescale = [image.rescale[i % len(image.rescale)] for i in self._bands or range(count)]
            self._dtype = self._probe().dtype
        height, width = self._orientation.shape(image.raster.axes.rect.shape)
        metadata = self._shown_metadata(height, width, count)
        self.header = Header(
            height,
            width,
            len(self._rescale),
            **self._take_range(value_range),
            depth=image.depth or samples.default_depth(self._dtype),
            stack=image.raster.axes.stack,
            has_alpha=image.alpha is not None,
            has_invalid=image.alpha is not None or metadata.nodata is not None or self._dtype.kind == "f",
            metadata=metadata,
        )
        self._scanned = self._range is not None and self._dtype.kind != "f"

    def _take_range(self, value_range: Range | None) -> dict[str, Any]:
        """The fields of the header that depend on it."""
        if value_range is not None and len(set(self._rescale)) > 1:
            # One range cannot be turned into the codes of unlike bands, so they are turned into its units.
            self._to_physical, self._rescale = tuple(self._rescale), [Rescale()] * len(self._rescale)
        self._range, levels = self._declared_range(value_range)
        (black, white), shift = self._black_and_white(self._range or (0, 1)), samples.shift(self._dtype)
        dtype = np.dtype(float) if self._to_physical else samples.value_dtype(self._dtype)
        units = tuple(Rescale(slope, intercept - slope * shift) for slope, intercept in self._rescale)
        units = () if set(units) == {Rescale()} else units
        return {"dtype": dtype, "black": black, "white": white, "levels": levels, "units": units}

    def in_range(self, value_range: Range) -> Source:
        other = copy(self)
        other.header = self.header._replace(**other._take_range(value_range))
        other._scanned |= self._dtype.kind != "f"
        other.data_range = None
        return other

    @property
    def needs_range(self) -> bool:
        """Whether only the data can tell black and white."""
        return self._range is None

    def unscanned(self) -> Source:
        """A source that `prepare` only makes readable: it finds no range, nor whether there is NaN."""
        other = copy(self)
        other._scanned = True
        return other

    def survey(self, resources: Resources) -> ranges.Survey | None:
        """For a range that several images share, and so in physical units."""
        work = partial(self._physically, ranges.survey)
        return reduce(ranges.merged_surveys, for_each_block(self._image.raster, resources, "finding the range", work))

    def tally(self, resources: Resources, fence: Range) -> ranges.Tally | None:
        work = partial(self._physically, partial(ranges.tally, fence=fence))
        return reduce(ranges.merged_tallies, for_each_block(self._image.raster, resources, "finding strays", work))

    def prepare(self, resources: Resources, *, unpack: bool = False) -> Source:
        raster, mask = self._image.raster, self._image.mask
        raster = readable(raster, resources, self.name, unpack=unpack)
        mask = mask and readable(mask, resources, self.name, unpack=unpack)
        prepared = copy(self)
        prepared._use(self._image._replace(raster=raster, mask=mask))
        if not self._scanned:
            prepared._scan(resources)
        return prepared

    def read(self, plane: int, rect: Rect) -> Pixels:
        shown, alpha, valid, missing = self._load(plane, self._orientation.stored(rect, self._whole))
        values = samples.to_values(shown, self.header.black, self._nodata)
        if self._to_physical:
            slopes, intercepts = np.transpose(self._to_physical)
            values = (values - float(samples.shift(shown.dtype))) * slopes + intercepts
        if missing is not None and not self._missing_is_black:
            limits = np.iinfo(values.dtype) if values.dtype.kind == "u" else np.finfo(values.dtype)
            values = np.where(missing, values.dtype.type(np.clip(self.header.black, limits.min, limits.max)), values)
        upright = self._orientation.upright
        return Pixels(upright(values), *(None if each is None else upright(each) for each in (alpha, valid, missing)))

    def files(self) -> list[Path]:
        own = (path for raster in self._rasters() for path in raster.paths)
        return list(dict.fromkeys((*own, *self._image.sidecars)))

    def close(self) -> None:
        for raster in self._rasters():
            raster.close()

    def _rasters(self) -> list[Raster]:
        return [raster for raster in (self._image.raster, self._image.mask) if raster]

    def _use(self, image: StoredImage) -> None:
        self._image, self._whole = image, image.raster.axes.rect
        self.grain = self._orientation.shape(image.raster.grain)
        self.prefers_rows = image.raster.prefers_rows and not self._orientation.transpose
        self.resident = sum(raster.resident for raster in self._rasters())

    @property
    def _missing_is_black(self) -> bool:
        return self._nodata == 0 and not self._to_physical

    def _probe(self) -> NDArray[Any]:
        """A pixel, for its type and its channels."""
        raster = self._image.raster
        return self._split(0, np.zeros((1, 1, raster.axes.channels), raster.dtype), None).values

    def _load(self, plane: int, rect: Rect) -> Pixels:
        """A region as it is stored: not yet upright, and in the file's own type."""
        mask = self._image.mask
        with blame(self.name):
            return self._split(plane, self._image.raster.read(plane, rect), mask.read(plane, rect) if mask else None)

    def _split(self, plane: int, stored: NDArray[Any], mask: NDArray[Any] | None) -> Pixels:
        image, alpha = self._image, None
        convert, padding = of_plane(image.convert, plane), of_plane(image.padding, plane)
        shown = convert(stored) if convert else stored
        if image.alpha is not None:
            alpha_dtype = DTYPES[samples.default_depth(shown.dtype)]
            alpha = colour.rescaled(shown[..., image.alpha], alpha_dtype, image.largest)
            shown = np.delete(shown, image.alpha, axis=2)
        if self._to_take:
            shown = shown.take(self._to_take, axis=2)
        valid, missing = samples.validity(stored if convert else shown, self._nodata)
        if alpha is not None:
            valid = samples.both(valid, alpha > 0)
            if image.metadata.premultiplied:
                shown = colour.unmultiplied(shown, alpha, image.largest or colour.full_scale(shown.dtype))
        if mask is not None:
            valid = samples.both(valid, mask[..., 0] != 0)
        if padding:
            valid = samples.both(valid, ~padding(stored))
        return Pixels(shown, alpha, valid, None if convert else missing)

    def _declared_range(self, value_range: Range | None) -> tuple[Range | None, int]:
        """The least and the greatest sample, unless only the data can tell, and the level count."""
        if value_range is not None:
            slope, intercept = self._rescale[0]
            low, high = sorted((value - intercept) / slope for value in samples.checked_range(value_range))
            return (low, high), samples.FINE_LEVELS
        if largest := self._image.largest or samples.largest_code(self._dtype):
            return (0, largest), self._image.levels or min(largest + 1, samples.FINE_LEVELS)
        return None, samples.FINE_LEVELS

    def _black_and_white(self, span: Range) -> Range:
        shift = 0 if self._to_physical else samples.shift(self._dtype)
        low, high = (float(value + shift) for value in span)
        return (high, low) if self._image.inverted != (self._rescale[0].slope < 0) else (low, high)

    def _shown_metadata(self, height: int, width: int, count: int) -> Metadata:
        image, metadata = self._image, self._image.metadata
        metadata = metadata._replace(
            axes=metadata.axes or image.raster.axes.letters, exif=exif.upright(metadata.exif, height, width)
        )
        if (image.mask or image.padding) and metadata.nodata is None:
            metadata = metadata._replace(nodata=math.nan)
        if self._bands:
            metadata = metadata.of_channels(self._bands, count)
        return metadata.transposed() if self._orientation.transpose else metadata

    def _scan(self, resources: Resources) -> None:
        """Find the range of the data, and whether it holds NaN, for which an integer output must set a code aside."""
        found = for_each_block(self._image.raster, resources, "finding the range", self._survey)
        black, white = self._black_and_white(self._range or self._data_range(resources, [a for a, _ in found]))
        metadata = self.header.metadata
        if metadata.nodata is None and any(has_nan for _, has_nan in found):
            metadata = metadata._replace(nodata=math.nan)
        self.header, self._scanned = self.header._replace(black=black, white=white, metadata=metadata), True

    def _data_range(self, resources: Resources, surveys: list[ranges.Survey | None]) -> Range:
        tallies = []
        if fence := ranges.fence(surveys):
            tallies = for_each_block(self._image.raster, resources, "finding strays", partial(self._tally, fence))
        self.data_range = found = ranges.data_range(self._dtype, surveys, tallies)
        if found != (0, 1, 0) or self._dtype.kind != "f":
            rescale = self._rescale[0] if len(set(self._rescale)) == 1 else Rescale()
            self.range_note = f"{self.name}: {found.in_words(rescale)}"
            self.notes += (self.range_note,)
        return found.black, found.white

    def _survey(self, planes: Sequence[int], rect: Rect) -> tuple[ranges.Survey | None, bool]:
        (plane,) = planes  # Planes that are decoded together have been unpacked by now.
        shown, _, valid, _ = self._load(plane, rect)
        has_nan = valid is not None and not np.isfinite(shown).all()
        return None if self._range else ranges.survey(ranges.counted(shown, valid, self._nodata)), has_nan

    def _tally(self, fence: Range, planes: Sequence[int], rect: Rect) -> ranges.Tally | None:
        shown, _, valid, _ = self._load(planes[0], rect)
        return ranges.tally(ranges.counted(shown, valid, self._nodata), fence)

    def _physically(self, look: Callable[[NDArray[Any]], T], planes: Sequence[int], rect: Rect) -> T:
        shown, _, valid, _ = self._load(planes[0], rect)
        if len(set(self._rescale)) == 1:
            parts = [ranges.counted(shown, valid, self._nodata).ravel()]
        else:
            each = self._nodata if isinstance(self._nodata, tuple) else (self._nodata,) * shown.shape[2]
            parts = [ranges.counted(shown[..., band], valid, nodata).ravel() for band, nodata in enumerate(each)]
        if set(self._rescale) == {Rescale()}:
            return look(parts[0])
        pairs = zip(parts, self._rescale, strict=False)
        return look(np.concatenate([part.astype(float) * slope + intercept for part, (slope, intercept) in pairs]))


def _band_indices(metadata: Metadata, bands: Sequence[int | str], count: int) -> list[int]:
    try:
        return [metadata.channel_index(band, count) for band in bands]
    except ValueError as error:
        raise Unreadable(f"--bands: {error}") from None


def _check(raster: Raster) -> None:
    axes, size = raster.axes, " x ".join(map(str, raster.axes.shape))
    if raster.dtype.kind not in "buif":
        raise Unreadable(f"its pixels are {raster.dtype}: expected integers, booleans or floats")
    if min(axes.shape) < 1:
        raise Unreadable(f"the image is empty: its size is {size}")
    if max(axes.rect.shape) > LONGEST_SIDE or axes.channels > MOST_CHANNELS or raster.nbytes > MOST_BYTES:
        raise Unreadable(
            f"its header claims an absurd size, {size}: the limits are {LONGEST_SIDE} pixels a side, "
            f"{MOST_CHANNELS} channels and {MOST_BYTES >> 40} TB"
        )
    require_to_open(PLANE_BYTES * axes.planes, f"its {axes.planes} planes are listed")
