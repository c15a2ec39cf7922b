"""Well-known formats that nothing here reads. They are not in the catalog, so a walk through folders passes them by."""

import re

_CONVERT = "convert it to TIFF, or add a format plugin"
_BIO_FORMATS = "convert it to OME-TIFF with Bio-Formats, or add a format plugin"
_RENDER = "render it as PNG or TIFF first"
_UNPACK = "unpack it first"
_KNOWN = (
    (rb"\x76\x2f\x31\x01", "OpenEXR", _CONVERT),
    (rb"SIMPLE  =", "FITS", _CONVERT),
    (rb"\x89HDF\r\n\x1a\n", "HDF5 (as are netCDF 4 and Imaris)", "convert it to Zarr, or add a format plugin"),
    (rb"\x0e\x03\x13\x01", "HDF4", _CONVERT),
    (rb"CDF[\x01\x02\x05]", "netCDF", "convert it to Zarr, or add a format plugin"),
    (rb"NITF0|NSIF0", "NITF", _CONVERT),
    (rb"EHFA_HEADER_TAG", "Erdas Imagine", _CONVERT),
    (rb"ENVI\s", "ENVI", _CONVERT),
    (rb"\xda\xce\xbe\x0a", "Nikon ND2", _BIO_FORMATS),
    (rb"\x70\0\0\0.{4}\x2a.{4}<\0L\0M\0S\0", "Leica LIF", _BIO_FORMATS),
    (rb"OLYMPUSRAWFORMAT", "Olympus OIR", _BIO_FORMATS),
    (rb".{208}MAP[ \0]", "MRC", _CONVERT),
    (rb"NRRD000", "NRRD", "convert it to NIfTI, or add a format plugin"),
    (rb"ObjectType *= *Image", "MetaImage", "convert it to NIfTI, or add a format plugin"),
    (rb"(\x5c\x01\0\0|\0\0\x01\x5c).{344}", "Analyze 7.5", "convert it to NIfTI"),
    (rb"MATLAB \d\.\d MAT-file", "MATLAB", "save the array as TIFF or .npy"),
    (rb"SDPX|XPDS", "DPX", _CONVERT),
    (rb"\x80\x2a\x5f\xd7", "Cineon", _CONVERT),
    (rb"II\xbc\x01", "JPEG XR", _CONVERT),
    (rb"gimp xcf ", "GIMP's XCF", _CONVERT),
    (rb"8BPS\0\x02", "Photoshop's PSB", _CONVERT),
    (rb"FOVb", "Sigma X3F", _CONVERT),
    (rb"#define \S+_width \d", "XBM", _CONVERT),
    (rb"AT&TFORM", "DjVu", _RENDER),
    (rb"%PDF-", "PDF", _RENDER),
    (rb"%!PS|\xc5\xd0\xd3\xc6", "PostScript", _RENDER),
    (rb"(\xef\xbb\xbf)?(\s|<[?!][^>]*>)*+<svg\b", "SVG", _RENDER),
    (rb".{4}ftyp(msf1|hev[cx])", "a HEIF image sequence", "export its frames first"),
    (rb".{4}(ftyp|moov)|RIFF.{4}AVI |\x1a\x45\xdf\xa3", "video or sound", "export any frames as images first"),
    (rb"PK\x03\x04", "a ZIP archive (as is .npz)", _UNPACK),
    (rb"\x1f\x8b", "compressed with gzip", _UNPACK),
)


def why_unread(head: bytes) -> str:
    """For a file that no format recognises, by how it starts."""
    for signature, name, advice in _KNOWN:
        if re.match(signature, head, re.DOTALL):
            return f"it is {name}, which lipgraph does not read: {advice}"
    return "not an image in any of the formats that `lipgraph list formats` shows"
