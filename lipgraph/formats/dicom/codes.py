"""What the stored words of a DICOM image stand for: grey levels, colours, physical values or padding."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.pixels.processing import apply_color_lut

from lipgraph.formats.dicom.attributes import colour_model, integer, item, number, stored_bits, text, values
from lipgraph.formats.dicom.encoded import EncodedFrames
from lipgraph.formats.dicom.instance import Instance
from lipgraph.io import colour
from lipgraph.io.base import Rescale
from lipgraph.io.faults import Unreadable
from lipgraph.io.raster import Raster
from lipgraph.io.samples import Range
from lipgraph.io.stored import StoredImage
from lipgraph.record import Record


class Codes(Record):
    bits: int
    high_bit: int
    """The bits above it are not part of the value, and may hold an overlay."""
    table: bytes = b""
    """A palette or a modality LUT, indexed by the value as an unsigned word."""
    entry: tuple[str, int] = ("u1", 1)
    """The type of the table's samples, and how many make an entry."""
    largest: int | None = None
    ycbcr: bool = False
    is_partial: bool = False
    """Whether that YCbCr leaves room above and below, as in video."""
    inverted: bool = False
    padding: Range | None = None
    notes: tuple[str, ...] = ()

    def __call__(self, words: NDArray[Any]) -> NDArray[Any]:
        stored = self.stored(words)
        if self.table:
            table = np.frombuffer(self.table, self.entry[0]).reshape(-1, self.entry[1])
            return colour.through_palette(table, stored.view(f"u{stored.itemsize}"))
        if not self.ycbcr:
            return stored
        limits = tuple(code * 2.0 ** (self.bits - 8) for code in (16, 235, 128, 240, 128, 240)) * self.is_partial
        return colour.from_ycbcr(2**self.bits - 1, stored, limits=limits)

    def stored(self, words: NDArray[Any]) -> NDArray[Any]:
        width = 8 * words.itemsize
        return words << (width - 1 - self.high_bit) >> (width - self.bits) if self.bits < width else words

    def physical(self, rescale: Rescale, words: NDArray[Any]) -> NDArray[np.float32]:
        return (self(words) * rescale.slope + rescale.intercept).astype(np.float32)

    def is_padding(self, words: NDArray[Any]) -> NDArray[np.bool_]:
        if not self.padding:
            return np.zeros(words.shape[:2], bool)
        stored, (low, high) = self.stored(words)[..., 0], self.padding
        # Some scanners pad with a word that lies outside the stored bits.
        return ((stored >= low) & (stored <= high)) | (words[..., 0] == low)


def codes_of(instance: Instance, raster: Raster) -> Codes:
    dataset, dtype, model = instance.dataset, raster.dtype, colour_model(instance.dataset)
    if not model.startswith(("MONOCHROME", "PALETTE", "RGB", "YBR")):
        raise Unreadable(f"its colour model, {model}, is not supported")
    bits, high = stored_bits(dataset, dtype), integer(dataset, "HighBit")
    is_encoded = isinstance(raster, EncodedFrames)
    is_grey = model.startswith("MONOCHROME") and raster.axes.channels == 1
    codes = Codes(
        bits,
        high if bits <= high < 8 * dtype.itemsize and not is_encoded else bits - 1,
        largest=2**bits - 1 if dtype.kind == "u" and bits < 32 else None,
        ycbcr=model.startswith(("YBR_FULL", "YBR_PARTIAL")) and not getattr(raster, "gives_rgb", False),
        is_partial=model.startswith("YBR_PARTIAL"),
        # A MONOCHROME1 image that says INVERSE says the same thing twice.
        inverted=model == "MONOCHROME1" or (is_grey and text(dataset, "PresentationLUTShape").upper() == "INVERSE"),
        padding=_padding(dataset, dtype) if raster.axes.channels == 1 else None,
    )
    if model != "PALETTE COLOR" and not (is_grey and values(dataset, "ModalityLUTSequence")):
        return codes
    words = np.arange(256 ** min(dtype.itemsize, 2)).astype(dtype).astype(np.int32)
    try:
        table, largest = _modality_lut(dataset, words) if is_grey else (_palette(dataset, words), None)
    except (ValueError, TypeError, LookupError, AttributeError):
        name = "modality LUT" if is_grey else "palette"
        return codes.replaced(notes=(f"its {name} cannot be read, so the stored values are taken as grey levels",))
    return codes.replaced(table=table.tobytes(), entry=(table.dtype.str, table.shape[1]), largest=largest)


def coded_image(raster: Raster, given: list[tuple[Codes, Rescale | None]]) -> StoredImage:
    """All planes are put on one scale. `given` has an entry for each, or one for all."""
    is_plain = raster.axes.channels == 1
    planes = [(codes, rescale if rescale and is_plain and not codes.table else Rescale()) for codes, rescale in given]
    codes, rescale = planes[0]
    image = StoredImage(raster, inverted=codes.inverted, notes=codes.notes)
    if len({each.padding and (each.padding, each.bits, each.high_bit) for each, _ in planes}) > 1:
        image = image._replace(padding=[each.is_padding for each, _ in planes])
    elif codes.padding:
        image = image._replace(padding=codes.is_padding)
    if all((each.replaced(padding=codes.padding), own) == planes[0] for each, own in planes):
        return image._replace(convert=codes, largest=codes.largest, rescale=(rescale,))
    if all(each.entry == codes.entry and each.entry[1] == 3 for each, _ in planes):
        return image._replace(convert=[each for each, _ in planes])
    convert = [partial(Codes.physical, *each) for each in planes]
    return image._replace(convert=convert, depth="float" if raster.dtype.kind == "f" else "16")


def _padding(dataset: Any, dtype: np.dtype[Any]) -> Range | None:
    kind = {"f4": "Float", "f8": "DoubleFloat"}.get(dtype.str[1:], "")
    value, limit = (number(dataset, f"{kind}PixelPadding{name}") for name in ("Value", "RangeLimit"))
    if value is None:
        return None
    ends = [value, value if limit is None else limit]
    if dtype.itemsize == 2:
        # Signed values are often written as unsigned ones, and the reverse.
        ends = np.array(ends, np.int64).astype(dtype).tolist()
    return min(ends), max(ends)


def _palette(dataset: Any, words: NDArray[Any]) -> NDArray[Any]:
    palette = apply_color_lut(words, dataset)[:, :3]
    is_narrow = dataset.RedPaletteColorLookupTableDescriptor[2] == 8 and palette.max() < 256
    return palette.astype(np.uint8 if is_narrow else palette.dtype)


def _modality_lut(dataset: Any, words: NDArray[Any]) -> tuple[NDArray[Any], int]:
    lut = item(dataset, "ModalityLUTSequence")
    (count, start, bits), data = values(lut, "LUTDescriptor"), values(lut, "LUTData")
    entries = np.array(data)
    if isinstance(data[0], bytes):
        word = "u1" if len(data[0]) == count else "<u2" if dataset.original_encoding[1] else ">u2"
        entries = np.frombuffer(data[0], word)
    start = int(np.array(start).astype("i2")) if words.min() < 0 else start
    return entries.astype("u2" if bits > 8 else "u1").take(words - start, mode="clip")[:, None], 2**bits - 1
