"""The kernel pair for a stack, whose vectors hold slices where those of `sweep` hold columns."""

from typing import Any

import numpy as np

from .._core import simd
from .._core.arrays import Array
from .._core.jit import helper, inlined, kernel
from .._core.simd import WIDTH, least, most
from .plan import SLOT
from .sweep import corners, cross_rows, spread, tabulate


@kernel
def project(rows: Array, plan: tuple, sums: Array, work: tuple) -> None:
    """Write each leg's integrals over ``rows[row, column, slice]`` to ``sums[leg, ray, slice]``."""
    (bundles, blocks, legs, fractions), (offsets, shares, table) = plan, work
    current = -1
    for block in blocks:
        bundle = bundles[block["bundle"]]
        if block["bundle"] != current:
            current = block["bundle"]
            cross_rows(bundle, rows.shape[1], offsets, shares)
        own = legs[block["begin"] : block["end"]]
        for column in range(*_columns(own)):
            where = block["column"] + column, WIDTH, offsets, shares
            tabulate(rows, block, where, table, column * WIDTH, SLOT * WIDTH)
        target, length = sums[bundle["leg"]], rows.dtype.type(1 / abs(bundle["leg_rows"]))
        for index in range(block["begin"], block["end"]):
            leg, right = legs[index], fractions[index, 2]
            before = _read(table, leg["start"], fractions[index, 0], right)
            after = _read(table, leg["stop"], fractions[index, 1], right)
            simd.store(target, leg["ray"] * WIDTH, length * (after - before))


@kernel
def backproject(rows: Array, plan: tuple, first: Array, second: Array, work: tuple) -> None:
    """Add the transpose of `project` to `rows`. The legs' values are `first` and `second`."""
    (bundles, blocks, legs, fractions), (offsets, shares, table) = plan, work
    current = -1
    for block in blocks:
        bundle = bundles[block["bundle"]]
        if block["bundle"] != current:
            current = block["bundle"]
            cross_rows(bundle, rows.shape[1], offsets, shares)
        values = first if bundle["leg"] == 0 else second[bundle["leg"] - 1]
        length = rows.dtype.type(1 / abs(bundle["leg_rows"]))
        own = legs[block["begin"] : block["end"]]
        for index in range(block["begin"], block["end"]):
            leg, right = legs[index], fractions[index, 2]
            value = simd.load(values, leg["ray"] * WIDTH)
            _write(table, leg["start"], fractions[index, 0], right, length * value)
            _write(table, leg["stop"], fractions[index, 1], right, -length * value)
        for column in range(*_columns(own)):
            where = block["column"] + column, WIDTH, offsets, shares
            spread(rows, block, where, table, column * WIDTH, SLOT * WIDTH)


@helper
def _columns(legs: Array) -> tuple[int, int]:
    """Return the columns of a block that its legs draw on."""
    low, high = WIDTH, 0
    for leg in legs:
        low = least(low, leg["start"] % WIDTH)
        high = most(high, int(corners(leg["start"])[1] % np.uintp(WIDTH)))
    return low, high + 1


@inlined
def _read(table: Array, entry: np.uint32, lower: float, right: float) -> Any:
    a, b, c, d = corners(entry)
    above, below = simd.load(table, np.intp(a) * WIDTH), simd.load(table, np.intp(c) * WIDTH)
    above += right * (simd.load(table, np.intp(b) * WIDTH) - above)
    below += right * (simd.load(table, np.intp(d) * WIDTH) - below)
    return above + lower * (below - above)


@inlined
def _write(table: Array, entry: np.uint32, lower: float, right: float, value: Any) -> None:
    a, b, c, d = corners(entry)
    above, below = value - lower * value, lower * value
    simd.accumulate(table, np.intp(a) * WIDTH, above - right * above)
    simd.accumulate(table, np.intp(b) * WIDTH, right * above)
    simd.accumulate(table, np.intp(c) * WIDTH, below - right * below)
    simd.accumulate(table, np.intp(d) * WIDTH, right * below)
