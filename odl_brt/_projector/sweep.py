"""The projector's kernel pair.

A lane's value in a row is the row, interpolated where the lane crosses its middle. Lanes that lie a
column apart cross at the same fraction, so a block is three contiguous loads and four blends. The
forward kernel tabulates the running sums, and the transpose runs the same steps backwards.

In most rows no leg starts or stops. There the blends are linear in five weighted sums of a single
load, which fit in 16 registers, and the shifts between columns are made once, afterwards.

A stack has a last axis of slices. Its vectors hold those, and it is swept a column at a time.
"""

from typing import Any

import numpy as np

from .._core import simd
from .._core.arrays import Array
from .._core.jit import helper, inlined, kernel
from .._core.simd import WIDTH, get, least, most, put
from .bundles import LANES_PER_COLUMN
from .plan import SLOT

# Some leg of a block is always inside the image, so no lane strays further from it than this.
MARGIN = WIDTH + 4
# Each row lies on another page of memory, so it is fetched this many rows before it is needed.
AHEAD = 8
# From this many rows in which no leg ends, their short cut repays its shifts.
_LONG = 6

assert LANES_PER_COLUMN == 4, "the kernels keep one register for each lane of a column"


@kernel
def project(rows: Array, plan: tuple, sums: Array, work: tuple) -> None:
    """Write each leg's integral over the padded `rows` to ``sums[leg, ray]``."""
    (_, blocks, legs, fractions), (offsets, shares, table) = plan, work
    for at in range(blocks.size):
        block, (leg, length, depth, low, high) = blocks[at], _enter_block(rows, plan, at, work)
        for column in range(low, high):
            where = block["column"] + column, depth, offsets, shares
            tabulate(rows, block, where, table, column * WIDTH, SLOT * depth)
        target = sums[leg]
        for index in range(np.uintp(block["begin"]), np.uintp(block["end"])):
            ends, right = legs[index], fractions[index, 2]
            before = _read(table, ends["start"], fractions[index, 0], right)
            after = _read(table, ends["stop"], fractions[index, 1], right)
            put(target, ends["ray"], length * (after - before))


@kernel
def backproject(rows: Array, plan: tuple, first: Array, second: Array, work: tuple) -> None:
    """Add the transpose of `project` to `rows`. The legs' values are `first` and `second`."""
    (_, blocks, legs, fractions), (offsets, shares, table) = plan, work
    for at in range(blocks.size):
        block, (leg, length, depth, low, high) = blocks[at], _enter_block(rows, plan, at, work)
        values = first if leg == 0 else second[leg - 1]
        for index in range(np.uintp(block["begin"]), np.uintp(block["end"])):
            ends, lower, right = legs[index], fractions[index, 1], fractions[index, 2]
            value, stop = get(values, ends["ray"]), ends["stop"]  # so no load waits for a store
            _write(table, ends["start"], fractions[index, 0], right, length * value)
            _write(table, stop, lower, right, -length * value)
        for column in range(low, high):
            where = block["column"] + column, depth, offsets, shares
            spread(rows, block, where, table, column * WIDTH, SLOT * depth)


@helper
def _enter_block(rows: Array, plan: tuple, at: int, work: tuple) -> tuple:
    """Return a block's leg, its length in a row, a pixel's entries, and the columns to sweep."""
    bundles, blocks, legs, _ = plan
    bundle = bundles[blocks[at]["bundle"]]
    if at == 0 or blocks[at]["bundle"] != blocks[at - 1]["bundle"]:
        cross_rows(bundle, rows.shape[1], work[0], work[1])
    depth, low, high = 1, 0, 0
    if rows.ndim == 3:
        depth, low = WIDTH, WIDTH
        for leg in legs[blocks[at]["begin"] : blocks[at]["end"]]:
            low = least(low, leg["start"] % WIDTH)
            high = most(high, int(corners(leg["start"])[1] % np.uintp(WIDTH)))
    return bundle["leg"], rows.dtype.type(1 / abs(bundle["leg_rows"])), depth, low, high + 1


@inlined
def cross_rows(bundle: np.record, stride: int, offsets: Array, shares: Array) -> None:
    """Find the pixel left of lane 0 in each row, and each lane's shares of the next two steps."""
    slope = bundle["slope"]
    origin = MARGIN + bundle["lane_zero"] + slope / 2 - 0.5
    for row in range(shares.shape[1]):
        position = origin + slope * row
        pixel = np.floor(position)
        offsets[row] = np.int32(row * stride) + np.int32(pixel)
        shares[0, row] = position - pixel
    count, zero = shares.shape[1], simd.zeros(shares)
    for at in range(count, LANES_PER_COLUMN * count, WIDTH):
        fraction = at // count / LANES_PER_COLUMN + simd.load(shares, at % count)
        beyond = most(-1.0 + fraction, zero)
        simd.store(shares, at, fraction - beyond)
        simd.store(shares, at + 3 * count, beyond)


@inlined
def tabulate(rows: Array, block: np.record, where: tuple, table: Array, at: int, step: int) -> None:
    """Store the running sums of four vectors of lanes, from the slot after `at` on.

    `where` holds their column, the distance between pixels, and what `cross_rows` found. Slots
    lie `step` apart.
    """
    column, depth, offsets, shares = where
    a = b = c = d = simd.zeros(table)
    head, tail = np.uintp(block["head"]), np.uintp(block["tail"])
    row, last = np.uintp(block["first"]), np.uintp(block["last"])
    while row < last:
        if depth == 1 and row == head and head + np.uintp(_LONG) < tail:
            row = tail - np.uintp(1)
            a, b, c, d = _add_stretch(rows, head, row, where, a, b, c, d)
        pixel = (offsets[row] + column) * depth
        left, middle = simd.load(rows, pixel), simd.load(rows, pixel + depth)
        rise, more = middle - left, simd.load(rows, pixel + 2 * depth) - middle
        a += left + shares[0, row] * rise
        b += left + shares[1, row] * rise + shares[4, row] * more
        c += left + shares[2, row] * rise + shares[5, row] * more
        d += left + shares[3, row] * rise + shares[6, row] * more
        if row < head or row + np.uintp(1) >= tail:
            at += step
            simd.store(table, at, a)
            simd.store(table, at + step // 4, b)
            simd.store(table, at + step // 2, c)
            simd.store(table, at + step // 4 * 3, d)
        row += np.uintp(1)


@inlined
def _add_stretch(
    rows: Array, first: int, last: int, where: tuple, a: Any, b: Any, c: Any, d: Any
) -> tuple:
    """Add rows [first, last) to the lanes: their plain sum, its slope, and each lane's bend."""
    column, _, offsets, shares = where
    plain = moved = bend_b = bend_c = bend_d = simd.zeros(rows)
    for row in range(first, last):
        simd.prefetch(rows, offsets[row + np.uintp(AHEAD)] + column)
        pixels = simd.load(rows, offsets[row] + column)
        plain, moved = plain + pixels, moved + shares[0, row] * pixels
        bend_b += shares[4, row] * pixels
        bend_c += shares[5, row] * pixels
        bend_d += shares[6, row] * pixels
    lane, rise = plain + simd.ahead(moved), simd.ahead(plain)
    b = b + simd.ahead(simd.ahead(bend_b)) + (lane + 0.25 * rise)
    c = c + simd.ahead(simd.ahead(bend_c)) + (lane + 0.5 * rise)
    d = d + simd.ahead(simd.ahead(bend_d)) + (lane + 0.75 * rise)
    return a + lane, b, c, d


@inlined
def _spread_stretch(
    rows: Array, first: int, last: int, where: tuple, whole: Any, b: Any, c: Any, d: Any
) -> None:
    """Apply the transpose of `_add_stretch`. `whole` is the sum of the four lanes."""
    column, _, offsets, shares = where
    plain = whole + simd.behind(0.25 * b + 0.5 * c + 0.75 * d)
    moved, bend_b = simd.behind(whole), simd.behind(simd.behind(b))
    bend_c, bend_d = simd.behind(simd.behind(c)), simd.behind(simd.behind(d))
    for row in range(first, last):
        simd.prefetch(rows, offsets[row + np.uintp(AHEAD)] + column)
        values = plain + shares[0, row] * moved + shares[4, row] * bend_b
        values = values + shares[5, row] * bend_c + shares[6, row] * bend_d
        simd.accumulate(rows, offsets[row] + column, values)


@inlined
def spread(rows: Array, block: np.record, where: tuple, table: Array, at: int, step: int) -> None:
    """Apply the transpose of `tabulate`, and leave zeros in the table."""
    column, depth, offsets, shares = where
    a = b = c = d = whole = simd.zeros(table)
    head, tail = np.uintp(block["head"]), np.uintp(block["tail"])
    row, last = np.uintp(block["first"]), np.uintp(block["last"])
    while row < last:
        if row <= head or row >= tail:
            a += simd.take(table, at)
            b += simd.take(table, at + step // 4)
            c += simd.take(table, at + step // 2)
            d += simd.take(table, at + step // 4 * 3)
            whole = (a + b) + (c + d)
            at += step
        if depth == 1 and row == head and head + np.uintp(_LONG) < tail:
            row = tail - np.uintp(1)
            _spread_stretch(rows, head, row, where, whole, b, c, d)
        rise = shares[0, row] * a + shares[1, row] * b + shares[2, row] * c + shares[3, row] * d
        more = shares[4, row] * b + shares[5, row] * c + shares[6, row] * d
        left, middle, pixel = whole - rise, rise - more, (offsets[row] + column) * depth
        if depth == 1:
            simd.accumulate(rows, pixel, left + simd.shifted(middle + simd.shifted(more)))
        else:
            simd.accumulate(rows, pixel, left)
            simd.accumulate(rows, pixel + depth, middle)
            simd.accumulate(rows, pixel + 2 * depth, more)
        row += np.uintp(1)
    for lane in range(LANES_PER_COLUMN):
        simd.take(table, at + step // 4 * lane)


@helper
def corners(entry: np.uint32) -> tuple:
    """Return the four entries of a table round a leg's end."""
    last = np.uint32(SLOT - WIDTH)  # from the last lane of a column, the next is in the next column
    beside = np.uint32(entry - last + np.uint32(1) if entry & last == last else entry + WIDTH)
    return np.uintp(entry), np.uintp(beside), np.uintp(entry + SLOT), np.uintp(beside + SLOT)


@helper
def _read(table: Array, entry: np.uint32, lower: float, right: float) -> Any:
    """Interpolate the table bilinearly."""
    a, b, c, d = corners(entry)
    above = get(table, a) + right * (get(table, b) - get(table, a))
    below = get(table, c) + right * (get(table, d) - get(table, c))
    return above + lower * (below - above)


@helper
def _write(table: Array, entry: np.uint32, lower: float, right: float, value: Any) -> None:
    """Apply the transpose of `_read`."""
    a, b, c, d = corners(entry)
    below = lower * value
    above = value - below
    put(table, a, get(table, a) + (above - right * above))
    put(table, b, get(table, b) + right * above)
    put(table, c, get(table, c) + (below - right * below))
    put(table, d, get(table, d) + right * below)
