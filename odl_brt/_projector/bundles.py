"""Legs in pixel coordinates.

The legs that share a source and a detector are parallel: a *bundle*. A bundle runs *down* the
image axis along which it passes pixels faster, and *across* the other. Row i spans [i, i + 1]
downwards, and column j spans [j, j + 1] across. *Lanes* are lines parallel to the bundle, four to
a column, with lane 0 through the centre of the disc. Every leg lies between two lanes.
"""

import numpy as np

from .._core.arrays import Array
from .._core.jit import kernel
from .._geometry.disc import DiscGeometry, leg_directions
from .._geometry.spaces import PixelGrid

# Blending two lanes blurs a little. Two to a column is a quarter faster, but MLEM then rings.
LANES_PER_COLUMN = 4

_BUNDLE = np.dtype(
    [
        ("axis", np.int64),  # the image axis that is "down"
        ("centre_row", float),  # the centre of the disc
        ("centre_column", float),
        ("vertex_rows", float),  # how far the vertex moves for a unit of t
        ("vertex_columns", float),
        ("leg_rows", float),  # how far a leg moves for a unit of length
        ("leg_columns", float),
        ("vertex_lanes", float),  # lanes for a unit of t
    ]
)


def make_bundles(grid: PixelGrid, geometry: DiscGeometry) -> Array:
    """Return one record for each ``[leg, source]``; leg 0 is the first leg."""
    directions = leg_directions(geometry)
    outwards = np.broadcast_to(np.exp(1j * geometry.source_angles), directions.shape)
    dx, dy = grid.sides
    down_y = np.abs(directions.imag / dy) > np.abs(directions.real / dx)

    def down_and_across(points: Array) -> tuple[Array, Array]:
        x, y = points.real / dx, points.imag / dy
        return np.where(down_y, y, x), np.where(down_y, x, y)

    bundles = np.zeros(directions.shape, _BUNDLE)
    bundles["axis"] = down_y
    centre = np.full(directions.shape, -complex(*grid.corner))
    bundles["centre_row"], bundles["centre_column"] = down_and_across(centre)
    bundles["vertex_rows"], bundles["vertex_columns"] = down_and_across(outwards)
    rows, columns = down_and_across(directions)
    bundles["leg_rows"] = rows
    bundles["leg_columns"] = np.where(np.abs(columns) < 1e-30, 1e-30, columns)  # we divide by it
    offset = bundles["vertex_columns"] - columns / rows * bundles["vertex_rows"]
    bundles["vertex_lanes"][1:] = LANES_PER_COLUMN * offset[1:]
    return bundles


@kernel
def clip_legs(
    bundle: np.record,
    vertices: Array,
    lengths: Array,
    top: int,
    bottom: int,
    columns: int,
    starts: Array,
    stops: Array,
) -> None:
    """Find where each leg enters and leaves rows [top, bottom), counted from `top`.

    A leg that misses these rows, or the image, gets ``start >= stop``.
    """
    centre_row, centre_column = bundle["centre_row"] - top, bundle["centre_column"]
    vertex_rows, vertex_columns = bundle["vertex_rows"], bundle["vertex_columns"]
    leg_rows = bundle["leg_rows"]
    rows_per_column = leg_rows / bundle["leg_columns"]
    height = float(bottom - top)
    for j in range(vertices.size):
        row = centre_row + vertices[j] * vertex_rows
        column = centre_column + vertices[j] * vertex_columns
        at_circle = row + lengths[j] * leg_rows
        at_left = row - column * rows_per_column
        at_right = row + (columns - column) * rows_per_column
        starts[j] = max(min(row, at_circle), min(at_left, at_right), 0.0)
        stops[j] = min(max(row, at_circle), max(at_left, at_right), height)
