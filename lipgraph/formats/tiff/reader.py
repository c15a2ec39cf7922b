"""Opening a TIFF file: one of its images, with all that describes it."""

from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from lipgraph.formats import slides
from lipgraph.formats.common.profiles import through_profile
from lipgraph.formats.geo.sidecars import with_sidecars
from lipgraph.formats.tiff import gdal
from lipgraph.formats.tiff.colours import with_colour
from lipgraph.formats.tiff.contents import contents_of
from lipgraph.formats.tiff.inventory import metadata_of
from lipgraph.formats.tiff.pages import Page
from lipgraph.formats.tiff.raster import TiffRaster
from lipgraph.formats.tiff.series import Contents, Series
from lipgraph.formats.tiff.tags import Tag
from lipgraph.io.disk import File
from lipgraph.io.faults import Unreadable
from lipgraph.io.raster import FlatRaster, Raster
from lipgraph.io.stored import StoredImage
from lipgraph.io.url import NeedsLocalCopy


def open_image(file: File) -> StoredImage:
    contents = contents_of(file)
    if contents.is_for_openslide and slides.is_installed():
        if file.is_remote:
            raise NeedsLocalCopy
        with suppress(Unreadable):  # It declines fluorescence, and some older scanners.
            return slides.open_image(file)
    images = [(name, partial(_image, file, contents, number)) for number, (name, _) in enumerate(contents.images)]
    return _image(file, contents, None)._replace(images=images, is_whole=contents.whole is not None)


def first_raster(file: File) -> Raster:
    """Just the stored samples."""
    return _raster(contents_of(file).series(None), partial(_pages, file.path, None, "pages"))


def _image(file: File, contents: Contents, number: int | None) -> StoredImage:
    series = contents.series(number)
    directory = (series.tagged or series.pages[0]).directory()
    image = StoredImage(
        _raster(series, partial(_pages, file.path, number, "pages")),
        metadata_of(series, directory),
        mask=_mask(series, partial(_pages, file.path, number, "masks")),
        rescale=(series.rescale,),
        orientation=series.pages[0].layout.orientation,
        sidecars=(file.path, *series.sidecars),
        notes=series.notes,
    )
    image, model = with_colour(image, series)
    image = through_profile(gdal.with_tags(image, directory, has_bands=model == "RGB"), model)
    if Tag.GDAL_NODATA in series.codes:
        image = gdal.with_nodata_of_each(image, series.pages)
    image = with_sidecars(image, file.path, "GTiff")
    for each in {file, *(page.file for page in series.pages)}:
        each.close()
    return _with_pages(image, image.raster) if isinstance(image.raster, TiffRaster) else image


def _pages(path: Path, number: int | None, kind: str) -> Sequence[Page]:
    with closing(File(path)) as file:
        return getattr(contents_of(file).series(number), kind)


def _raster(series: Series, locate: partial[Sequence[Page]]) -> Raster:
    if series.offset is None:
        return TiffRaster(series.axes, series.pages, locate)
    first = series.pages[0]
    flat = FlatRaster(first.file, series.offset, series.axes, first.layout.stored)
    first.file.require(series.offset + flat.nbytes)
    return flat


def _mask(series: Series, locate: partial[Sequence[Page]]) -> Raster | None:
    if not series.masks or series.axes.planes != len(series.masks):
        return None
    axes = series.axes.of_planes(len(series.masks), *series.axes.rect.shape, 1)
    return TiffRaster(axes, series.masks, locate)


def _with_pages(image: StoredImage, raster: TiffRaster) -> StoredImage:
    """With what follows from the way in which its pages are stored, now that their meaning is known."""
    raster.fill = image.metadata.nodata or 0
    absent = sum(page.absent for page in raster.pages)
    if absent and image.metadata.nodata is None and image.alpha is None and not image.mask:
        image = image._replace(notes=(*image.notes, f"{absent} of its strips or tiles are not stored, and count as 0"))
    return image.selecting(raster.of_channels) if raster.has_channels_apart else image
