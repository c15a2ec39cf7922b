"""One DICOM file as an image: a picture, the frames of a film or a volume, or a slide."""

from collections.abc import Sequence
from typing import Any

from lipgraph.formats.dicom import contents, geometry
from lipgraph.formats.dicom.attributes import first, number, numbers, quietly
from lipgraph.formats.dicom.codes import coded_image, codes_of
from lipgraph.formats.dicom.encoded import EncodedFrames, LargeFrames
from lipgraph.formats.dicom.frames import open_frames, surplus_frames, tags_after_pixels
from lipgraph.formats.dicom.instance import Frame, Instance, read_instance
from lipgraph.formats.dicom.slide import open_slide, slide_size
from lipgraph.io.axes import Axes
from lipgraph.io.disk import File
from lipgraph.io.metadata import Attachment, Metadata, Resolution, Spacing
from lipgraph.io.raster import BLOCK_BYTES
from lipgraph.io.stored import StoredImage


def open_image(file: File) -> StoredImage:
    with quietly():
        instance = read_instance(file.path)
        return open_slide([instance]) if slide_size(instance) else _frames_image(instance)


def _frames_image(instance: Instance) -> StoredImage:
    dataset = instance.dataset
    raster = open_frames(instance, "T" if "FrameTime" in dataset or "FrameTimeVector" in dataset else "Z")
    frames, codes = instance.frames(raster.axes.planes), codes_of(instance, raster)
    image = coded_image(raster, [(codes, frame.rescale) for frame in frames])
    if isinstance(raster, EncodedFrames) and raster.axes.rect.area * raster.pixel_bytes > BLOCK_BYTES:
        image = image._replace(raster=LargeFrames(raster))
    origin = contents.Origin(tuple((instance.path, index) for index in range(len(frames))))
    carried = contents.with_origin(contents.attachments(dataset, tags_after_pixels(instance, raster)), origin)
    metadata, notes = described(dataset, raster.axes, frames, carried)
    if surplus := surplus_frames(instance, raster):
        notes += (f"its pixel data have room for {surplus} more frames than its header counts, which are left out",)
    return image._replace(metadata=metadata, notes=image.notes + notes + rescale_notes(instance))


def described(
    dataset: Any, axes: Axes, slices: Sequence[Frame], carried: tuple[Attachment, ...]
) -> tuple[Metadata, tuple[str, ...]]:
    """The metadata of a picture or a volume, and the notes on its geometry."""
    metadata, notes = geometry.volume_metadata(slices if "Z" in axes.letters else slices[:1])
    if "T" in axes.letters and (interval := number(dataset, "FrameTime") or 0) > 0:
        metadata = metadata._replace(spacing=(*metadata.spacing, Spacing("T", interval, "ms")))
    aspect = numbers(dataset, "PixelAspectRatio", 2)
    if not metadata.resolution and len(set(aspect)) == 2 and min(aspect) > 0:
        metadata = metadata._replace(resolution=Resolution(aspect[0], aspect[1], None))
    icc = first(dataset, "ICCProfile")
    return metadata._replace(
        icc=icc if isinstance(icc, bytes) else None,
        axes=axes.letters.replace("SYX", "YXS"),
        attachments=carried + metadata.attachments,
    ), notes


def rescale_notes(instance: Instance) -> tuple[str, ...]:
    """Without its slope or intercept an image looks the same, but `--range` means something else."""
    dataset = instance.dataset
    given = [key for key in ("RescaleSlope", "RescaleIntercept") if key in dataset and dataset.get_item(key).value]
    return tuple(f"its {key} cannot be read, and is ignored" for key in given if number(dataset, key) is None)
