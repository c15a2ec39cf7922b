"""What the header of a JPEG 2000 stream says of its colours, which a TIFF or a DICOM file around it may contradict."""

START = b"\xff\x4f\xff\x51"
CODING_STYLE = b"\xff\x52"
SYCC_BOX = b"colr\1\0\0\0\0\0\x12"


def gives_rgb(head: bytes) -> bool:
    """Whether the decoder undoes YCbCr: it does for a colour transform, halved chroma, or a box that names sYCC."""
    boxes, start, rest = head.partition(START)
    stream, at = start + rest, 2
    while at < len(stream) and not stream.startswith(CODING_STYLE, at):
        at += 2 + int.from_bytes(stream[at + 2 : at + 4])
    return SYCC_BOX in boxes or any(stream[at + 8 : at + 9]) or stream[46:47] > b"\1"
