"""The index arithmetic of a sweep, which is the same for every image and slice.

Neighbouring lanes of a bundle make a *block*. A sweep walks a block down the rows, and stores its
running sums in the *slots* of a table; each leg is the difference of the table between its two
ends. Rows in which no leg starts or stops share one slot.
"""

import numpy as np

from .._core.arrays import Array
from .._core.jit import inlined, kernel
from .._core.simd import WIDTH, least, most
from .bundles import LANES_PER_COLUMN, place_legs

# A slot holds a vector for each of the four lanes of a column.
SLOT = LANES_PER_COLUMN * WIDTH
# A block's last two columns stay empty, to take the shifts in the transpose, and its last lane
# needs a neighbour.
BLOCK_COLUMNS = WIDTH - 3
_GAPS = LANES_PER_COLUMN * BLOCK_COLUMNS

# A block's bundle; the column of its first lane, counted from lane 0; the range of its legs in the
# plan; and its rows, of which those in [head, tail) share a slot.
_FIELDS = "bundle", "column", "begin", "end", "first", "head", "tail", "last"
BLOCK = np.dtype([(name, np.int32) for name in _FIELDS])
# A leg's ray, and the table's entries at its ends. Beside it stand three fractions: how far it
# reaches into the rows of those entries, and how far it lies towards the next lane.
LEG = np.dtype([(name, np.uint32) for name in ("ray", "start", "stop")])


def most_blocks(legs: int, shape: tuple[int, int]) -> int:
    """Return a bound on the blocks of one bundle."""
    return min(legs, sum(shape) // BLOCK_COLUMNS + 3)


def make_plan(bundles: Array, beams: tuple, blocks: Array, legs: Array, fractions: Array) -> int:
    """Fill `blocks`, `legs` and `fractions`, and return the number of blocks."""
    size = int(beams[4][:, 1].sum()) // BLOCK_COLUMNS + 6
    counts, shapes = np.empty(size, np.int64), np.empty((size, 3), np.int64)
    work = counts, np.empty((size, 4)), shapes, np.empty((3, beams[2].size))
    # One of the two is empty, so that one compiled kernel serves both precisions.
    single, double = (fractions if fractions.dtype == t else np.empty((0, 3), t) for t in "fd")
    return _plan(bundles, beams, blocks, legs, (single, double), work)


@kernel
def _plan(bundles: Array, beams: tuple, blocks: Array, legs: Array, out: tuple, work: tuple) -> int:
    (single, double), (counts, extremes, shapes, places) = out, work
    lanes, starts, stops = places[0], places[1], places[2]
    vertices, box, size = beams[2].size, beams[4], counts.size
    used = placed = 0
    for index in range(bundles.size):
        bundle = bundles[index]
        first_beam, last_beam = bundle["first_beam"], bundle["last_beam"]
        lowest = -most(bundle["slope"], 0) * box[bundle["axis"], 1] - bundle["lane_zero"]
        base = int(np.floor(lowest / BLOCK_COLUMNS)) - 1
        # A counting sort of the legs by block.
        for k in range(size):
            counts[k] = 0
            extremes[k, 0] = extremes[k, 1] = extremes[k, 2] = extremes[k, 3] = -np.inf
        for beam in range(first_beam, last_beam):
            place_legs(bundle, beams, beam, lanes, starts, stops)
            for j in range(vertices):
                start, stop = starts[j], stops[j]
                if start < stop:
                    at = np.uintp(lanes[j] * (1 / _GAPS) - base)
                    counts[at] += 1
                    extremes[at, 0] = most(extremes[at, 0], -start)
                    extremes[at, 1] = most(extremes[at, 1], start)
                    extremes[at, 2] = most(extremes[at, 2], -stop)
                    extremes[at, 3] = most(extremes[at, 3], stop)
        for k in range(size):
            if counts[k]:
                block = blocks[used]
                _set_rows(block, extremes[k])
                block["bundle"], block["column"] = index, (base + k) * BLOCK_COLUMNS
                block["begin"], block["end"] = placed, placed + counts[k]
                shapes[k, 0], shapes[k, 1] = block["first"], block["last"] - 1
                shapes[k, 2] = block["first"] + most(block["tail"] - block["head"] - 1, 0)
                counts[k], placed, used = placed, placed + counts[k], used + 1
        for beam in range(first_beam, last_beam):
            if last_beam - first_beam > 1:
                place_legs(bundle, beams, beam, lanes, starts, stops)
            for j in range(vertices):
                start, stop = starts[j], stops[j]
                if start < stop:
                    at = np.uintp(lanes[j] * (1 / _GAPS) - base)
                    across = most(lanes[j] - (base + np.intp(at)) * _GAPS, 0.0)
                    lane, start_row, stop_row = int(across), int(start), int(stop)
                    stop_row = least(stop_row, shapes[at, 1])
                    entry = (lane & 3) * WIDTH + (lane >> 2)
                    n = np.uintp(counts[at])
                    counts[at] += 1
                    leg = legs[n]
                    leg["ray"] = beam * vertices + j
                    leg["start"] = (start_row - shapes[at, 0]) * SLOT + entry
                    leg["stop"] = (stop_row - shapes[at, 2]) * SLOT + entry
                    parts = start - start_row, stop - stop_row, across - lane
                    _store(single, n, parts)
                    _store(double, n, parts)
    return used


@inlined
def _store(fractions: Array, index: int, parts: tuple) -> None:
    if len(fractions):
        fractions[index, 0], fractions[index, 1], fractions[index, 2] = parts


@inlined
def _set_rows(block: np.record, extremes: Array) -> None:
    first, last = int(-extremes[0]), int(np.ceil(extremes[3]))
    head, tail = int(extremes[1]) + 1, least(int(-extremes[2]), last - 1)
    if tail <= head:
        head = tail = last
    block["first"], block["head"], block["tail"], block["last"] = first, head, tail, last
