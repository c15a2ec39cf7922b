"""JPEG XL output."""

from ctypes import byref, c_float, c_int64, c_size_t, c_void_p
from pathlib import Path
from typing import BinaryIO

from lipgraph.errors import LipgraphError
from lipgraph.formats.common.photo import ANNOTATIONS, PhotoSink
from lipgraph.formats.jxl.library import BasicInfo, Coder, ColourEncoding, buffer, coder, libjxl, pixel_format
from lipgraph.io.base import Header, Resources, WriteOptions
from lipgraph.io.disk import PIECE

DONE, FAILED = 0, 1
EFFORT_SETTING, LOSSLESS_EFFORT, LOSSY_EFFORT = 0, 3, 5
ENCODER_BYTES_PER_SAMPLE = 30


class JxlSink(PhotoSink):
    """Lossless, unless a quality below 100 is given."""

    format = "JPEG XL"
    keeps = ANNOTATIONS
    longest_side = 2**30
    has_quality = True

    def __init__(self, path: Path, header: Header, options: WriteOptions) -> None:
        super().__init__(path, header, options)
        self.memory = ENCODER_BYTES_PER_SAMPLE * header.rect.area * self.samples
        self.is_lossless = options.quality in (None, 100)
        self.keep_resolution_in_exif()
        with coder("Encoder") as encoder:
            try:
                self._describe(encoder)
            except ValueError:  # libjxl takes only a profile that it can use.
                self.metadata = self.metadata._replace(icc=None)

    def encode(self, stream: BinaryIO, resources: Resources) -> None:
        samples, piece = self.tiles.read(0, self.header.rect).copy(), bytearray(PIECE)
        with coder("Encoder") as encoder:
            try:
                self._describe(encoder)
                layout = pixel_format(self.samples, self.dtype)
                encoder.call("AddImageFrame", layout, *buffer(samples), on=self._settings(encoder))
            except ValueError as error:
                raise LipgraphError(f"{self.path}: {error}") from error
            encoder.status("CloseInput")
            status = None
            while status != DONE:
                resources.poll()
                address, room = buffer(piece)
                if (status := encoder.status("ProcessOutput", byref(address), byref(room))) == FAILED:
                    raise LipgraphError(f"{self.path}: libjxl cannot encode this image")
                stream.write(piece[: len(piece) - room.value])

    def _describe(self, encoder: Coder) -> None:
        libjxl().JxlEncoderInitBasicInfo(byref(info := BasicInfo()))
        info.ysize, info.xsize = self.header.rect.shape
        info.num_color_channels, info.uses_original_profile = self.header.channels, self.is_lossless
        info.bits_per_sample, info.exponent_bits_per_sample = 8 * self.dtype.itemsize, 8 * (self.dtype.kind == "f")
        if self.has_alpha:
            info.num_extra_channels = 1
            info.alpha_bits, info.alpha_exponent_bits = info.bits_per_sample, info.exponent_bits_per_sample
        encoder.call("SetBasicInfo", byref(info))
        if self.metadata.icc:
            encoder.call("SetICCProfile", *buffer(self.metadata.icc))
        else:
            libjxl().JxlColorEncodingSetToSRGB(byref(srgb := ColourEncoding()), self.header.channels == 1)
            encoder.call("SetColorEncoding", byref(srgb))
        block = self.metadata.exif
        for kind, content in ((b"Exif", block and bytes(4) + block), (b"xml ", self.metadata.xmp)):
            if content:
                encoder.call("UseBoxes")
                encoder.call("AddBox", kind, *buffer(content), False)

    def _settings(self, encoder: Coder) -> c_void_p:
        settings = c_void_p(encoder.status("FrameSettingsCreate", None))
        effort = LOSSLESS_EFFORT if self.is_lossless else LOSSY_EFFORT
        encoder.call("FrameSettingsSetOption", EFFORT_SETTING, c_int64(effort), on=settings)
        if self.is_lossless:
            encoder.call("SetFrameLossless", True, on=settings)
        else:
            distance = libjxl().JxlEncoderDistanceFromQuality(c_float(self.options.quality or 0))
            encoder.call("SetFrameDistance", c_float(distance), on=settings)
            if self.has_alpha:
                encoder.call("SetExtraChannelDistance", c_size_t(0), c_float(0), on=settings)
        return settings
