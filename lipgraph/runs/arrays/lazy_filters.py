"""A frequency filter on each plane of a dask array, with dask's rechunking in place of scratch files."""

from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np

from lipgraph.kernels import Array, frequency
from lipgraph.plan.spatial import Transform

_STRIP_SAMPLES = 2**22


def _channels_of(chunk: Array) -> Array:
    return np.moveaxis(chunk.reshape(chunk.shape[-3:]), -1, 0)


def _chunk_like(chunk: Array, channels: Array) -> Array:
    return np.moveaxis(channels, 0, -1)[(None,) * (chunk.ndim - 3)]


def _along_rows(function: Callable[[Array], Array], strip: Array) -> Array:
    return _chunk_like(strip, function(_channels_of(strip)))


def _filter_columns(rule: Transform, band: Array, columns: Array) -> Array:
    planes = [
        rule.response.filter_columns(each, rule.down, rule.across, columns.flat[0]) for each in _channels_of(band)
    ]
    return _chunk_like(band, np.stack(planes))


def filtered(field: da.Array, rule: Transform) -> da.Array:
    """Rows, columns and rows again. The field is cut as the arrays of a `TaskGraph` are."""
    (*stack, height, width, _), meta = field.shape, np.empty((0,) * field.ndim, field.dtype)
    planes = [1] * len(stack)

    def by_rows(function: Callable[..., Array], array: da.Array, length: int) -> da.Array:
        strips = array.rechunk((*planes, max(1, _STRIP_SAMPLES // width), -1, -1))
        job = partial(_along_rows, partial(function, waves=rule.across))
        return strips.map_blocks(job, chunks=(*strips.chunks[:-2], (length,), strips.chunks[-1]), meta=meta)

    # Of even width, so that no band parts the two halves of a complex number.
    band_width = max(2, _STRIP_SAMPLES // height // 2 * 2)
    bands = by_rows(frequency.forward, field, rule.across.count).rechunk((*planes, -1, band_width, -1))
    columns = da.arange(rule.across.count, chunks=(bands.chunks[-2],))[None, :, None]
    spectra = da.map_blocks(partial(_filter_columns, rule), bands, columns, meta=meta)
    return by_rows(frequency.backward, spectra, width).rechunk(field.chunks)
