"""The projector's kernel pair.

A lane's value in a row is the row, interpolated where the lane crosses its middle. Lanes that lie a
column apart cross at the same fraction, so a block is three contiguous loads and four blends. The
forward kernel tabulates the running sums, and the transpose runs the same steps backwards.
"""

import numpy as np

from .._core.arrays import Array
from .._core.jit import inlined, kernel
from . import simd
from .bundles import LANES_PER_COLUMN
from .plan import SLOT, next_lane
from .simd import WIDTH

# Some leg of a block is always inside the image, so no lane strays further from it than this.
MARGIN = WIDTH + 4

assert LANES_PER_COLUMN == 4, "the kernels keep one register for each lane of a column"


@kernel
def project(rows: Array, bundles: Array, blocks: Array, legs: Array, sums: Array) -> None:
    """Write each leg's integral over the padded `rows` to ``sums[leg, ray]``."""
    offsets, shares, table = workspace(rows, len(rows) + 2)
    current = -1
    for block in blocks:
        bundle = bundles[block["bundle"]]
        if block["bundle"] != current:
            current = block["bundle"]
            cross_rows(bundle, rows.shape[1], offsets, shares)
        tabulate(rows, block, (block["column"], 1, offsets, shares), table, 0, SLOT)
        target, length = sums[bundle["leg"]], rows.dtype.type(1 / abs(bundle["leg_rows"]))
        for index in range(np.uintp(block["begin"]), np.uintp(block["end"])):
            leg = legs[index]
            before = _read(table, leg["start"], leg["into_start"], leg["right"])
            after = _read(table, leg["stop"], leg["into_stop"], leg["right"])
            target[leg["ray"]] = length * (after - before)


@kernel
def backproject(
    rows: Array, bundles: Array, blocks: Array, legs: Array, first: Array, second: Array
) -> None:
    """Add the transpose of `project` to `rows`. The legs' values are `first` and `second`."""
    offsets, shares, table = workspace(rows, len(rows) + 2)
    current = -1
    for block in blocks:
        bundle = bundles[block["bundle"]]
        if block["bundle"] != current:
            current = block["bundle"]
            cross_rows(bundle, rows.shape[1], offsets, shares)
        values = first if bundle["leg"] == 0 else second[bundle["leg"] - 1]
        length = rows.dtype.type(1 / abs(bundle["leg_rows"]))
        for index in range(np.uintp(block["begin"]), np.uintp(block["end"])):
            leg = legs[index]
            value = length * values[leg["ray"]]
            _write(table, leg["start"], leg["into_start"], leg["right"], value)
            _write(table, leg["stop"], leg["into_stop"], leg["right"], -value)
        spread(rows, block, (block["column"], 1, offsets, shares), table, 0, SLOT)


@inlined
def workspace(rows: Array, slots: int) -> tuple[Array, Array, Array]:
    """Return room for what `cross_rows` finds, and a table of zeros."""
    count = len(rows)
    table = np.zeros((slots + 1) * SLOT, rows.dtype)
    aligned = table[-np.intp(table.ctypes.data) % 64 // table.itemsize :]
    return np.empty(count, np.int32), np.empty((7, count), rows.dtype), aligned


@kernel
def cross_rows(bundle: np.record, stride: int, offsets: Array, shares: Array) -> None:
    """Find the pixel left of lane 0 in each row, and each lane's shares of the next two steps."""
    slope, real = bundle["slope"], shares.dtype.type
    origin = MARGIN + bundle["lane_zero"] + slope / 2 - 0.5
    for row in range(offsets.size):
        position = origin + slope * row
        pixel = np.floor(position)
        offsets[row] = np.int32(row * stride) + np.int32(pixel)
        shares[0, row] = position - pixel
    for lane in range(1, LANES_PER_COLUMN):
        for row in range(offsets.size):
            fraction = shares[0, row] + real(lane / LANES_PER_COLUMN)
            shares[lane, row] = min(fraction, real(1))
            shares[3 + lane, row] = max(fraction - real(1), real(0))


@inlined
def tabulate(rows: Array, block: np.record, where: tuple, table: Array, at: int, step: int) -> None:
    """Store the running sums of four vectors of lanes, from the slot after `at` on.

    `where` holds their column, the distance between pixels, and what `cross_rows` found. Slots
    lie `step` apart.
    """
    column, depth, offsets, shares = where
    a = b = c = d = simd.zeros(table)
    head, tail = np.uintp(block["head"]), np.uintp(block["tail"])
    for row in range(np.uintp(block["first"]), np.uintp(block["last"])):
        pixel = (offsets[row] + column) * depth
        left, middle = simd.load(rows, pixel), simd.load(rows, pixel + depth)
        rise, more = simd.sub(middle, left), simd.sub(simd.load(rows, pixel + 2 * depth), middle)
        a = simd.add(a, simd.add_times(left, shares[0, row], rise))
        b = simd.add(b, _blend(left, shares[1, row], rise, shares[4, row], more))
        c = simd.add(c, _blend(left, shares[2, row], rise, shares[5, row], more))
        d = simd.add(d, _blend(left, shares[3, row], rise, shares[6, row], more))
        if row < head or row + np.uintp(1) >= tail:
            at += step
            simd.store(table, at, a)
            simd.store(table, at + step // 4, b)
            simd.store(table, at + step // 2, c)
            simd.store(table, at + step // 4 * 3, d)


@inlined
def spread(rows: Array, block: np.record, where: tuple, table: Array, at: int, step: int) -> None:
    """Apply the transpose of `tabulate`, and leave zeros in the table."""
    column, depth, offsets, shares = where
    a = b = c = d = whole = simd.zeros(table)
    head, tail = np.uintp(block["head"]), np.uintp(block["tail"])
    for row in range(np.uintp(block["first"]), np.uintp(block["last"])):
        if row <= head or row >= tail:
            a = simd.add(a, _take(table, at))
            b = simd.add(b, _take(table, at + step // 4))
            c = simd.add(c, _take(table, at + step // 2))
            d = simd.add(d, _take(table, at + step // 4 * 3))
            whole = simd.add(simd.add(a, b), simd.add(c, d))
            at += step
        rise = _blend(simd.times(shares[0, row], a), shares[1, row], b, shares[2, row], c)
        rise = simd.add_times(rise, shares[3, row], d)
        more = _blend(simd.times(shares[4, row], b), shares[5, row], c, shares[6, row], d)
        left, middle = simd.sub(whole, rise), simd.sub(rise, more)
        pixel = (offsets[row] + column) * depth
        if depth == 1:
            middle = simd.shifted(simd.add(middle, simd.shifted(more)))
            accumulate(rows, pixel, simd.add(left, middle))
        else:
            accumulate(rows, pixel, left)
            accumulate(rows, pixel + depth, middle)
            accumulate(rows, pixel + 2 * depth, more)
    for lane in range(LANES_PER_COLUMN):
        _take(table, at + step // 4 * lane)


@inlined
def accumulate(array: Array, at: int, vector: object) -> None:
    """Add a vector to an array."""
    simd.store(array, at, simd.add(simd.load(array, at), vector))


@inlined
def _take(table: Array, at: int) -> object:
    vector = simd.load(table, at)
    simd.store(table, at, simd.zeros(table))
    return vector


@inlined
def _blend(base: object, one: float, first: object, other: float, second: object) -> object:
    return simd.add_times(simd.add_times(base, one, first), other, second)


@inlined
def corners(entry: np.uint32) -> tuple:
    """Return the four entries of a table round a leg's end."""
    beside = next_lane(entry)
    return np.uintp(entry), np.uintp(beside), np.uintp(entry + SLOT), np.uintp(beside + SLOT)


@inlined
def _read(table: Array, entry: np.uint32, lower: float, right: float) -> float:
    """Interpolate the table bilinearly."""
    a, b, c, d = corners(entry)
    above = table[a] + right * (table[b] - table[a])
    below = table[c] + right * (table[d] - table[c])
    return above + lower * (below - above)


@inlined
def _write(table: Array, entry: np.uint32, lower: float, right: float, value: float) -> None:
    """Apply the transpose of `_read`."""
    a, b, c, d = corners(entry)
    below = lower * value
    above = value - below
    table[a] += above - right * above
    table[b] += right * above
    table[c] += below - right * below
    table[d] += right * below
