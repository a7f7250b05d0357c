"""The kernel pair for a stack, whose vectors hold slices where those of `sweep` hold columns."""

import numpy as np

from .._core.arrays import Array
from .._core.jit import inlined, kernel
from . import simd
from .plan import SLOT
from .simd import WIDTH
from .sweep import accumulate, corners, cross_rows, spread, tabulate, workspace


@kernel
def project(rows: Array, bundles: Array, blocks: Array, legs: Array, sums: Array) -> None:
    """Write each leg's integrals over ``rows[row, column, slice]`` to ``sums[leg, ray, slice]``."""
    offsets, shares, table = workspace(rows, _most_slots(blocks) * WIDTH)
    current = -1
    for block in blocks:
        bundle = bundles[block["bundle"]]
        if block["bundle"] != current:
            current = block["bundle"]
            cross_rows(bundle, rows.shape[1], offsets, shares)
        own = legs[block["begin"] : block["end"]]
        for column in _columns(own):
            where = block["column"] + column, WIDTH, offsets, shares
            tabulate(rows, block, where, table, column * WIDTH, SLOT * WIDTH)
        target, length = sums[bundle["leg"]], rows.dtype.type(1 / abs(bundle["leg_rows"]))
        for leg in own:
            before = _read(table, leg["start"], leg["into_start"], leg["right"])
            after = _read(table, leg["stop"], leg["into_stop"], leg["right"])
            simd.store(target, leg["ray"] * WIDTH, simd.times(length, simd.sub(after, before)))


@kernel
def backproject(
    rows: Array, bundles: Array, blocks: Array, legs: Array, first: Array, second: Array
) -> None:
    """Add the transpose of `project` to `rows`. The legs' values are `first` and `second`."""
    offsets, shares, table = workspace(rows, _most_slots(blocks) * WIDTH)
    current = -1
    for block in blocks:
        bundle = bundles[block["bundle"]]
        if block["bundle"] != current:
            current = block["bundle"]
            cross_rows(bundle, rows.shape[1], offsets, shares)
        values = first if bundle["leg"] == 0 else second[bundle["leg"] - 1]
        length = rows.dtype.type(1 / abs(bundle["leg_rows"]))
        own = legs[block["begin"] : block["end"]]
        for leg in own:
            value = simd.load(values, leg["ray"] * WIDTH)
            _write(table, leg["start"], leg["into_start"], leg["right"], simd.times(length, value))
            _write(table, leg["stop"], leg["into_stop"], leg["right"], simd.times(-length, value))
        for column in _columns(own):
            where = block["column"] + column, WIDTH, offsets, shares
            spread(rows, block, where, table, column * WIDTH, SLOT * WIDTH)


@inlined
def _most_slots(blocks: Array) -> int:
    most = 0
    for block in blocks:
        most = max(most, block["last"] - block["first"] - (block["tail"] - block["head"]))
    return most + 3


@inlined
def _columns(legs: Array) -> range:
    """Return the columns of a block that its legs draw on."""
    low, high = WIDTH, 0
    for leg in legs:
        low = min(low, leg["start"] % WIDTH)
        high = max(high, int(corners(leg["start"])[1] % np.uintp(WIDTH)))
    return range(low, high + 1)


@inlined
def _read(table: Array, entry: np.uint32, lower: float, right: float) -> object:
    a, b, c, d = corners(entry)
    above = _between(_vector(table, a), _vector(table, b), right)
    below = _between(_vector(table, c), _vector(table, d), right)
    return _between(above, below, lower)


@inlined
def _vector(table: Array, entry: np.uintp) -> object:
    return simd.load(table, np.intp(entry) * WIDTH)


@inlined
def _between(first: object, second: object, fraction: float) -> object:
    return simd.add_times(first, fraction, simd.sub(second, first))


@inlined
def _write(table: Array, entry: np.uint32, lower: float, right: float, value: object) -> None:
    a, b, c, d = corners(entry)
    below = simd.times(lower, value)
    above = simd.sub(value, below)
    accumulate(table, np.intp(a) * WIDTH, simd.add_times(above, -right, above))
    accumulate(table, np.intp(b) * WIDTH, simd.times(right, above))
    accumulate(table, np.intp(c) * WIDTH, simd.add_times(below, -right, below))
    accumulate(table, np.intp(d) * WIDTH, simd.times(right, below))
