"""TIFF, and the other formats of maps and slides."""

from lipgraph.formats.common.lazy import LazyFormat
from lipgraph.io import ifd

SLIDES = (
    LazyFormat(
        "slide",
        "Whole slide: MIRAX, Hamamatsu VMS and VMU, and Sakura, through OpenSlide.",
        probe="slides.is_slide",
        reader="slides.open_image",
        suffixes=[".mrxs", ".vms", ".vmu", ".svslide"],
        extra=("slides", "openslide"),
    ),
    LazyFormat(
        "czi",
        "Zeiss CZI: brightfield slides, through OpenSlide.",
        signature=rb"ZISRAWFILE",
        reader="slides.open_czi",
        suffixes=[".czi"],
        extra=("slides", "openslide"),
    ),
)
FORMATS = (
    LazyFormat(
        "tiff",
        "TIFF: also BigTIFF, GeoTIFF, OME-TIFF, ImageJ, and the TIFF of microscopes and slide scanners.",
        signature=ifd.SIGNATURE,
        reader="tiff.reader.open_image",
        writer="tiff.writer.TiffSink",
        suffixes=[".tif", ".tiff", ".ome.tif", ".ome.tiff"],
    ),
    LazyFormat(
        "jpeg2000",
        "JPEG 2000: with its place on the map.",
        signature=rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
        reader="geo.reader.open_jpeg_2000",
        suffixes=[".jp2", ".j2k", ".jpf", ".jpx"],
        extra=("geo", "rasterio"),
    ),
    LazyFormat(
        "vrt",
        "VRT: GDAL's virtual mosaics of local files.",
        signature=rb"(\xef\xbb\xbf)?(\s|<\?.*?\?>|<!--.*?-->)*+<VRTDataset\b",
        reader="geo.reader.open_vrt",
        suffixes=[".vrt"],
        extra=("geo", "rasterio"),
    ),
)
