"""The projector's kernel pair.

A lane's value in a row is the row, interpolated where the lane crosses its middle. All lanes of a
bundle cross a row at the same fraction, so a *block* of neighbouring lanes is two contiguous loads
and a blend. The forward kernel walks a block down the rows and tabulates its running sums; each
leg is then the difference of the table between its two ends. The transpose runs the same steps
backwards. Both work on one *band* of rows, small enough to stay in the cache.
"""

import math

import numpy as np

from .._core.arrays import Array
from .._core.jit import inlined, kernel
from . import simd
from .bundles import LANES_PER_COLUMN, clip_legs
from .simd import WIDTH

# A block serves the legs in this many gaps between lanes. Its last lane stays empty, to take the
# shift in the transpose.
_GAPS = WIDTH - 2
# Some leg of a block is always inside the image, so no lane strays further from it than this.
_MARGIN = WIDTH + 3 * LANES_PER_COLUMN


@kernel
def project_band(
    image: Array,
    axis: int,
    top: int,
    bottom: int,
    bundles: Array,
    vertices: Array,
    lengths: Array,
    first_source: int,
    last_source: int,
    data: Array,
) -> None:
    """Add to `data` what the bundles that run down `axis` gather in rows [top, bottom)."""
    rows = (image if axis == 0 else image.T)[top:bottom]
    fine = _refine(rows)
    table = np.zeros((len(rows) + 1) * WIDTH, image.dtype)
    starts, stops = np.empty((2, vertices.size))
    sums = np.empty(vertices.size, data.dtype)
    for leg in range(len(bundles)):
        for source in range(first_source, last_source):
            bundle = bundles[leg, source]
            if bundle["axis"] != axis:
                continue
            clip_legs(bundle, vertices, lengths[leg], top, bottom, rows.shape[1], starts, stops)
            _gather(fine, top, bundle, vertices, starts, stops, table, sums)
            row_length = 1 / abs(bundle["leg_rows"])
            for detector in _detectors(leg, len(data)):
                for j in range(vertices.size):
                    data[detector, source, j] += row_length * sums[j]


@kernel
def backproject_band(
    data: Array,
    axis: int,
    top: int,
    bottom: int,
    bundles: Array,
    vertices: Array,
    lengths: Array,
    rows: Array,
) -> None:
    """Fill `rows`, which are [top, bottom) along `axis`, with the transpose of `project_band`."""
    fine = np.zeros((len(rows), _fine_width(rows)), data.dtype)
    table = np.zeros((len(rows) + 3) * WIDTH, data.dtype)
    starts, stops = np.empty((2, vertices.size))
    values = np.empty(vertices.size, data.dtype)
    for leg in range(len(bundles)):
        for source in range(bundles.shape[1]):
            bundle = bundles[leg, source]
            if bundle["axis"] != axis:
                continue
            clip_legs(bundle, vertices, lengths[leg], top, bottom, rows.shape[1], starts, stops)
            row_length = 1 / abs(bundle["leg_rows"])
            values[:] = 0
            for detector in _detectors(leg, len(data)):
                for j in range(vertices.size):
                    values[j] += row_length * data[detector, source, j]
            _spread(fine, top, bundle, vertices, starts, stops, table, values)
    _coarsen(fine, rows)


@kernel
def _gather(
    fine: Array,
    top: int,
    bundle: np.record,
    vertices: Array,
    starts: Array,
    stops: Array,
    table: Array,
    sums: Array,
) -> None:
    """Sum each leg of a bundle over its rows. The first row of `table` is zero, and stays so."""
    origin, drift = _lane_zero(bundle, top)
    rate, stride = bundle["vertex_lanes"], fine.shape[1]
    sums[:] = 0
    end = 0
    while end < vertices.size:
        begin, end, lane, first, last = _next_block(end, rate, vertices, starts, stops)
        total = simd.load(table, 0)
        for row in range(first, last):
            position = origin + lane + drift * row
            at = row * stride + int(position)
            here = simd.blend(
                simd.load(fine, at), simd.load(fine, at + 1), position - int(position)
            )
            total = simd.add(total, here)
            simd.store(table, (row - first + 1) * WIDTH, total)
        for j in range(np.uintp(begin), np.uintp(end)):
            if starts[j] < stops[j]:
                across = rate * vertices[j] - lane
                before = _read(table, starts[j] - first, last - first, across)
                sums[j] = _read(table, stops[j] - first, last - first, across) - before


@kernel
def _spread(
    fine: Array,
    top: int,
    bundle: np.record,
    vertices: Array,
    starts: Array,
    stops: Array,
    table: Array,
    values: Array,
) -> None:
    """Add each leg's value to its rows. `table` is zero before and after."""
    origin, drift = _lane_zero(bundle, top)
    rate, stride = bundle["vertex_lanes"], fine.shape[1]
    spare = table.size - WIDTH
    zero = simd.load(table, 0)
    end = 0
    while end < vertices.size:
        begin, end, lane, first, last = _next_block(end, rate, vertices, starts, stops)
        for j in range(np.uintp(begin), np.uintp(end)):
            if starts[j] < stops[j]:
                across = rate * vertices[j] - lane
                _write(table, starts[j] - first, last - first, across, values[j])
                _write(table, stops[j] - first, last - first, across, -values[j])
                at = np.uintp(spare + int(across))
                lane_end = table.dtype.type(math.ceil(stops[j]))
                table[at] = max(table[at], lane_end)
                table[at + np.uintp(1)] = max(table[at + np.uintp(1)], lane_end)
        lane_ends = simd.load(table, spare)
        total = zero
        for row in range(first, last):
            total = simd.add(total, simd.load(table, (row - first) * WIDTH))
            simd.store(table, (row - first) * WIDTH, zero)
            # Past a lane's last leg only rounding is left, and MLEM would divide by it.
            here = simd.where_below(row, lane_ends, total)
            position = origin + lane + drift * row
            at = row * stride + int(position)
            share = simd.blend(here, simd.shifted(here), position - int(position))
            simd.store(fine, at, simd.add(simd.load(fine, at), share))
        simd.store(table, (last - first) * WIDTH, zero)
        simd.store(table, spare, zero)


@inlined
def _detectors(leg: int, count: int) -> range:
    """Return the detectors whose rays contain this leg."""
    return range(0 if leg == 0 else leg - 1, count if leg == 0 else leg)


@inlined
def _lane_zero(bundle: np.record, top: int) -> tuple[float, float]:
    """Return lane 0's index in the band's first fine row, and its change from row to row."""
    slope = bundle["leg_columns"] / bundle["leg_rows"]
    column = bundle["centre_column"] + slope * (top + 0.5 - bundle["centre_row"])
    return _MARGIN + LANES_PER_COLUMN * (column - 0.5), LANES_PER_COLUMN * slope


@inlined
def _next_block(
    begin: int, rate: float, vertices: Array, starts: Array, stops: Array
) -> tuple[int, int, int, int, int]:
    """Return the next block's legs [begin, end), its first lane, and its rows [first, last)."""
    while begin < vertices.size and starts[np.uintp(begin)] >= stops[np.uintp(begin)]:
        begin += 1
    if begin == vertices.size:
        return begin, begin, 0, 0, 0
    lane = math.floor(rate * vertices[begin]) - (_GAPS - 1 if rate < 0 else 0)
    first, last = starts[begin], stops[begin]
    end = begin + 1
    while end < vertices.size and 0 <= rate * vertices[np.uintp(end)] - lane < _GAPS:
        start, stop = starts[np.uintp(end)], stops[np.uintp(end)]
        if start < stop:
            first, last = min(first, start), max(last, stop)
        end += 1
    return begin, end, lane, int(first), math.ceil(last)


@inlined
def _corners(table: Array, down: float, rows: int, across: float) -> tuple:
    """Return the four entries of a table round a point, and the point's place among them."""
    row, lane = min(int(down), rows - 1), int(across)
    at = row * WIDTH + lane
    entries = np.uintp(at), np.uintp(at + 1), np.uintp(at + WIDTH), np.uintp(at + WIDTH + 1)
    return entries, table.dtype.type(down - row), table.dtype.type(across - lane)


@inlined
def _read(table: Array, down: float, rows: int, across: float) -> float:
    """Interpolate the table bilinearly."""
    (a, b, c, d), lower, right = _corners(table, down, rows, across)
    above = table[a] + right * (table[b] - table[a])
    below = table[c] + right * (table[d] - table[c])
    return above + lower * (below - above)


@inlined
def _write(table: Array, down: float, rows: int, across: float, value: float) -> None:
    """Apply the transpose of `_read`."""
    (a, b, c, d), lower, right = _corners(table, down, rows, across)
    below = lower * value
    above = value - below
    table[a] += above - right * above
    table[b] += right * above
    table[c] += below - right * below
    table[d] += right * below


@inlined
def _fine_width(rows: Array) -> int:
    return LANES_PER_COLUMN * (rows.shape[1] - 1) + 1 + 2 * _MARGIN


@kernel
def _refine(rows: Array) -> Array:
    """Interpolate each row at the lanes' spacing, and repeat its end values in the margins."""
    fine = np.empty((len(rows), _fine_width(rows)), rows.dtype)
    for i in range(len(rows)):
        inside = fine[i, _MARGIN:]
        for j in range(rows.shape[1] - 1):
            left, right = rows[i, j], rows[i, j + 1]
            for k in range(LANES_PER_COLUMN):
                inside[LANES_PER_COLUMN * j + k] = left + k / LANES_PER_COLUMN * (right - left)
        fine[i, :_MARGIN] = rows[i, 0]
        fine[i, -_MARGIN - 1 :] = rows[i, -1]
    return fine


@kernel
def _coarsen(fine: Array, rows: Array) -> None:
    """Apply the transpose of `_refine`."""
    for i in range(len(rows)):
        inside = fine[i, _MARGIN:]
        carried = float(fine[i, :_MARGIN].sum())
        for j in range(rows.shape[1] - 1):
            left, right = carried, 0.0
            for k in range(LANES_PER_COLUMN):
                left += (1 - k / LANES_PER_COLUMN) * inside[LANES_PER_COLUMN * j + k]
                right += k / LANES_PER_COLUMN * inside[LANES_PER_COLUMN * j + k]
            rows[i, j], carried = left, right
        rows[i, -1] = carried + fine[i, -_MARGIN - 1 :].sum()
