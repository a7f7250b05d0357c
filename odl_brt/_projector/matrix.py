"""The projector's weights, written out ray by ray."""

import math

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from .._core.arrays import Array
from .._core.jit import kernel
from .bundles import LANES_PER_COLUMN, place_legs

# Two neighbouring lanes draw on at most this many pixels of a row.
_PIXELS_PER_ROW = 3
_ENTRIES_AT_A_TIME = 2**20


def system_matrix(
    bundles: Array,
    beams: tuple,
    data_shape: tuple,
    shape: tuple,
    dtype: DTypeLike,
    index: DTypeLike,
) -> scipy.sparse.csr_array:
    """Return the matrix of one slice, with images and data flattened in C order."""
    detectors, sources, vertices = data_shape
    # The bundle of each leg and beam; -1 for a leg that is not integrated.
    owners = np.full((1 + detectors, sources), -1)
    for at, bundle in enumerate(bundles):
        owners[bundle["leg"], bundle["first_beam"] : bundle["last_beam"]] = at
    step = max(1, _ENTRIES_AT_A_TIME // (vertices * max(shape)))

    def legs(leg: int, first: int) -> scipy.sparse.csr_array:
        own = owners[leg, first : first + step]
        weights = np.zeros(own.size * vertices * max(shape) * _PIXELS_PER_ROW)
        pixels, pointers = np.zeros(weights.size, int), np.zeros(own.size * vertices + 1, int)
        rays = bundles, own, first, beams
        count = _entries(rays, shape, np.empty((3, vertices)), weights, pixels, pointers)
        parts = weights[:count].astype(dtype), pixels[:count].astype(index), pointers.astype(index)
        matrix = scipy.sparse.csr_array(parts, (own.size * vertices, math.prod(shape)))
        matrix.sum_duplicates()
        return matrix

    starts = range(0, sources, step)
    parts = [legs(0, first) + legs(d + 1, first) for d in range(detectors) for first in starts]
    return scipy.sparse.csr_array(scipy.sparse.vstack(parts, format="csr"))


@kernel
def _entries(
    rays: tuple, shape: tuple, work: Array, weights: Array, pixels: Array, pointers: Array
) -> int:
    """Fill in the weights, flat pixel indices and row pointers of one leg of some beams."""
    (bundles, owners, first_beam, beams), at = rays, 0
    vertices, lanes, starts, stops = beams[2].size, work[0], work[1], work[2]
    for beam in range(owners.size if owners[0] >= 0 else 0):
        bundle = bundles[owners[beam]]
        down_y = bundle["axis"] == 1
        columns = shape[0] if down_y else shape[1]
        place_legs(bundle, beams, first_beam + beam, lanes, starts, stops)
        for j in range(vertices):
            lane = math.floor(lanes[j])
            count = math.ceil(stops[j]) - int(starts[j]) if starts[j] < stops[j] else 0
            for row in range(int(starts[j]), int(starts[j]) + count):
                length = (min(stops[j], row + 1) - max(starts[j], row)) / abs(bundle["leg_rows"])
                centre = bundle["lane_zero"] + bundle["slope"] * (row + 0.5) - 0.5
                first = math.floor(centre + lane / LANES_PER_COLUMN)
                for side in range(2):
                    share = lanes[j] - lane if side else 1 - (lanes[j] - lane)
                    across = centre + (lane + side) / LANES_PER_COLUMN - first
                    for step in range(_PIXELS_PER_ROW):
                        weights[at + step] += length * share * max(0.0, 1 - abs(across - step))
                for step in range(_PIXELS_PER_ROW):
                    column = min(max(first + step, 0), columns - 1)
                    pixels[at] = column * shape[1] + row if down_y else row * shape[1] + column
                    at += 1
            pointers[beam * vertices + j + 1] = at
    return at
