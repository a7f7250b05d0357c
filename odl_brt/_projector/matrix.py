"""The projector's weights, written out ray by ray."""

import math

import numpy as np

from .._core.arrays import Array
from .._core.jit import kernel
from .bundles import LANES_PER_COLUMN, clip_legs

# Two neighbouring lanes draw on at most this many pixels of a row.
_PIXELS_PER_ROW = 3


@kernel
def leg_entries(
    bundle: np.record, vertices: Array, lengths: Array, shape: tuple[int, int]
) -> tuple[Array, Array, Array]:
    """Return the weights, flat pixel indices and row pointers of one bundle's CSR matrix."""
    down_y = bundle["axis"] == 1
    rows, columns = (shape[1], shape[0]) if down_y else shape
    starts, stops = np.empty(vertices.size), np.empty(vertices.size)
    clip_legs(bundle, vertices, lengths, 0, rows, columns, starts, stops)
    slope = bundle["leg_columns"] / bundle["leg_rows"]
    weights = np.zeros(vertices.size * rows * _PIXELS_PER_ROW)
    pixels = np.zeros(weights.size, np.int64)
    pointers = np.zeros(vertices.size + 1, np.int64)
    at = 0
    for j in range(vertices.size):
        place = bundle["vertex_lanes"] * vertices[j]
        lane = math.floor(place)
        for row in range(int(starts[j]), math.ceil(stops[j]) if starts[j] < stops[j] else 0):
            length = (min(stops[j], row + 1) - max(starts[j], row)) / abs(bundle["leg_rows"])
            centre = bundle["centre_column"] + slope * (row + 0.5 - bundle["centre_row"]) - 0.5
            first = math.floor(centre + lane / LANES_PER_COLUMN)
            for side in range(2):
                share = place - lane if side else 1 - (place - lane)
                across = centre + (lane + side) / LANES_PER_COLUMN - first
                for step in range(_PIXELS_PER_ROW):
                    weights[at + step] += length * share * max(0.0, 1 - abs(across - step))
            for step in range(_PIXELS_PER_ROW):
                column = min(max(first + step, 0), columns - 1)
                pixels[at + step] = column * shape[1] + row if down_y else row * shape[1] + column
            at += _PIXELS_PER_ROW
        pointers[j + 1] = at
    return weights[:at], pixels[:at], pointers
