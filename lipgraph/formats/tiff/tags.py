"""The numbers that TIFF gives to its tags and to their values."""

from enum import IntEnum


class Tag(IntEnum):
    SUBFILE_TYPE = 254
    OLD_SUBFILE_TYPE = 255
    WIDTH = 256
    HEIGHT = 257
    BITS_PER_SAMPLE = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    FILL_ORDER = 266
    DESCRIPTION = 270
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES_PER_PIXEL = 277
    ROWS_PER_STRIP = 278
    STRIP_BYTE_COUNTS = 279
    PLANAR_CONFIGURATION = 284
    T4_OPTIONS = 292
    SOFTWARE = 305
    PREDICTOR = 317
    COLOUR_MAP = 320
    TILE_WIDTH = 322
    TILE_HEIGHT = 323
    TILE_OFFSETS = 324
    TILE_BYTE_COUNTS = 325
    SUB_DIRECTORIES = 330
    INK_SET = 332
    EXTRA_SAMPLES = 338
    SAMPLE_FORMAT = 339
    JPEG_TABLES = 347
    JPEG_PROCESS = 512
    JPEG_STREAM = 513
    JPEG_STREAM_LENGTH = 514
    JPEG_RESTART_INTERVAL = 515
    JPEG_Q_TABLES = 519
    JPEG_DC_TABLES = 520
    JPEG_AC_TABLES = 521
    YCBCR_COEFFICIENTS = 529
    YCBCR_SUBSAMPLING = 530
    REFERENCE_BLACK_WHITE = 532
    XMP = 700
    DEPTH = 32997
    TILE_DEPTH = 32998
    IPTC = 33723
    ICC_PROFILE = 34675
    GDAL_METADATA = 42112
    GDAL_NODATA = 42113
    IMAGEJ_BYTE_COUNTS = 50838
    IMAGEJ_METADATA = 50839


class Subfile(IntEnum):
    REDUCED = 1
    MASK = 4


class Photometric(IntEnum):
    MIN_IS_WHITE = 0
    MIN_IS_BLACK = 1
    RGB = 2
    PALETTE = 3
    MASK = 4
    SEPARATED = 5
    YCBCR = 6
    CIELAB = 8
    ICC_LAB = 9
    ITU_LAB = 10
    CFA = 32803
    LOG_L = 32844
    LOG_LUV = 32845
    LINEAR_RAW = 34892


class Extra(IntEnum):
    BAND = 0
    PREMULTIPLIED_ALPHA = 1
    ALPHA = 2


class Compression(IntEnum):
    NONE = 1
    FAX_RLE = 2
    FAX_3 = 3
    FAX_4 = 4
    LZW = 5
    OLD_JPEG = 6
    JPEG = 7
    DEFLATE = 8
    FAX_RLE_WORDS = 32771
    PACKBITS = 32773
    OLD_DEFLATE = 32946
    APERIO_YCBCR = 33003
    LERC = 34887
    LZMA = 34925
    ZSTD = 50000
    WEBP = 50001


MICRO_MANAGER = 51123
"""The tag by which its files are known."""
FAX = frozenset({Compression.FAX_RLE, Compression.FAX_3, Compression.FAX_4, Compression.FAX_RLE_WORDS})
JPEG = frozenset({Compression.OLD_JPEG, Compression.JPEG, 33007, 34892})
JPEG_2000 = frozenset({Compression.APERIO_YCBCR, 33004, 33005, 34712})
