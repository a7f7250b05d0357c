"""Legs in pixel coordinates.

Parallel legs make a *bundle*: those of one beam and detector, or of all beams if these are parallel
too. A bundle runs *down* the image axis along which it passes pixels faster, and *across* the
other. Row i spans [i, i + 1] downwards, and column j spans [j, j + 1] across. *Lanes* are lines
parallel to the bundle, four to a column. Every leg lies between two lanes.
"""

import numpy as np

from .._core.arrays import Array
from .._core.jit import helper
from .._core.simd import least, most
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout

# Blending two lanes blurs a little. With two to a column, MLEM rings.
LANES_PER_COLUMN = 4
# Legs that stray less than this, in pixels, from a lane or an axis are taken to lie on it.
_ROUNDING = 1e-10

_BUNDLE = np.dtype(
    [
        ("leg", np.int64),
        ("first_beam", np.int64),
        ("last_beam", np.int64),
        ("axis", np.int64),  # the image axis that is "down"
        ("leg_rows", float),  # rows passed in a unit of length
        ("slope", float),  # columns passed in a row
        ("lane_zero", float),  # the column at which lane 0 enters row 0
    ]
)


def make_bundles(grid: PixelGrid, layout: Layout, legs: list[int]) -> Array:
    """Return a record for each bundle of these legs."""
    count = 1 if layout.parallel_beams else layout.sources.size
    directions = in_pixels(grid, layout.directions()[legs, :count])
    # Lanes do not depend on which other beams there are, so subsets agree with the whole.
    anchors = in_pixels(grid, layout.origins()[:count] - complex(*grid.corner))
    if layout.parallel_beams:
        anchors[...] = 0.5
    down_y = np.abs(directions[1]) > np.abs(directions[0])
    rows, columns = np.where(down_y, directions[::-1], directions)
    anchor_row, anchor_column = np.where(down_y, anchors[::-1, None], anchors[:, None])

    bundles = np.zeros(down_y.shape, _BUNDLE)
    bundles["leg"] = np.array(legs)[:, None]
    bundles["first_beam"] = np.arange(count)
    bundles["last_beam"] = bundles["first_beam"] + layout.sources.size // count
    bundles["axis"], bundles["leg_rows"] = down_y, rows
    bundles["slope"] = np.where(np.abs(columns / rows) < 1e-14, 0, columns / rows)
    bundles["lane_zero"] = anchor_column - bundles["slope"] * anchor_row
    return bundles.ravel()


def in_pixels(grid: PixelGrid, vectors: Array) -> Array:
    """Return the x and y parts of complex vectors, in pixels, on a new first axis."""
    return np.array([vectors.real / grid.sides[0], vectors.imag / grid.sides[1]])


def make_beams(grid: PixelGrid, layout: Layout) -> tuple[Array, ...]:
    """Return what `place_legs` needs to know of the beams and the region."""
    half_sides = layout.half_sides if layout.has_walls else (np.inf, np.inf)
    walls = np.multiply.outer(half_sides, [-1, 1]) - np.array(grid.corner)[:, None]
    box = np.clip(walls / np.array(grid.sides)[:, None], 0, np.array(grid.shape)[:, None])
    origins = in_pixels(grid, layout.origins() - complex(*grid.corner))
    parts = origins, in_pixels(grid, layout.axes()), layout.vertices, layout.reaches(), box
    return tuple(np.array(part, float, order="C") for part in parts)


@helper
def place_legs(
    bundle: np.record, beams: tuple, beam: int, lanes: Array, starts: Array, stops: Array
) -> None:
    """Find the lane of each leg of one beam, and the rows at which it starts and stops.

    A leg that misses the image gets ``start >= stop``.
    """
    origins, axes, vertices, reaches, box = beams
    down, across, slope = bundle["axis"], 1 - bundle["axis"], bundle["slope"]
    row_zero, row_step = origins[down, beam], axes[down, beam]
    # Where the leg's line enters row 0, which is linear in the vertex.
    entry_zero = origins[across, beam] - slope * row_zero
    entry_step = axes[across, beam] - slope * row_step
    top, bottom = box[down, 0], box[down, 1]
    left, right = box[across, 0], box[across, 1]
    rows_per_column = 1 / slope
    if slope == 0:
        left, right, rows_per_column = left - _ROUNDING, right + _ROUNDING, 1e30
    nears = reaches[0, bundle["leg"], least(beam, reaches.shape[2] - 1)]
    fars = reaches[1, bundle["leg"], least(beam, reaches.shape[2] - 1)]
    leg_rows, lane_zero = bundle["leg_rows"], bundle["lane_zero"]
    for j in range(vertices.size):
        row, entry = row_zero + vertices[j] * row_step, entry_zero + vertices[j] * entry_step
        near, far = row + nears[j] * leg_rows, row + fars[j] * leg_rows
        at_left, at_right = (left - entry) * rows_per_column, (right - entry) * rows_per_column
        starts[j] = most(most(least(near, far), least(at_left, at_right)), top)
        stops[j] = least(least(most(near, far), most(at_left, at_right)), bottom)
        lane = LANES_PER_COLUMN * (entry - lane_zero)
        lanes[j] = np.rint(lane) if abs(lane - np.rint(lane)) < _ROUNDING else lane
