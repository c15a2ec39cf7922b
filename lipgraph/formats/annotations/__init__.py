"""EXIF, XMP and IPTC, as many formats carry them: made fit for a picture with other pixels."""

from collections.abc import Callable, Iterable

from lipgraph.errors import LackOfMemory
from lipgraph.io import exif, icc
from lipgraph.io.metadata import Attachment, Metadata

MAKER_NOTES = Attachment("maker notes", "maker_notes", True)
"""Those that only stay valid in a writer which copies the EXIF block whole."""


def if_it_fits(read: Callable[[], bytes], name: str, lost: list[str]) -> bytes:
    """For what does not bear on the pixels. Photoshop's list of a document's ancestors can outgrow the picture."""
    try:
        return read()
    except LackOfMemory:
        lost.append(f"{name} (it does not fit in --memory)")
        return b""


def cleaned(metadata: Metadata, lost: Iterable[str] = ()) -> Metadata:
    """Without what shows the old pixels, would mislead a viewer or cannot be parsed. That is named, as is `lost`."""
    names, block, packet, records, profile = list(lost), metadata.exif, metadata.xmp, metadata.iptc, metadata.icc
    attachments = list(metadata.attachments)
    if packet:
        from lipgraph.formats.annotations import xmp

        packet = xmp.cleaned(packet, names, is_turned=exif.orientation(block) in range(2, 9))
    if block:
        from lipgraph.formats.annotations.exif_block import Pruning

        pruning = Pruning(block.removeprefix(exif.PREFIX))
        block = pruning.result()
        names += pruning.lost
        attachments += [MAKER_NOTES] * pruning.has_fixed_notes
    if records:
        from lipgraph.formats.annotations import iptc

        records = iptc.cleaned(records, names)
    if profile and not icc.tags(profile):
        profile = None
        names.append("unreadable colour profile")
    attachments += map(Attachment, dict.fromkeys(names))
    return metadata._replace(
        icc=profile or None, exif=block or None, xmp=packet or None, iptc=records or None, attachments=(*attachments,)
    )
