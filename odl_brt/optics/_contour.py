"""Closed curves that can be bent towards some evidence. Points are complex numbers, x + iy."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import contourpy
import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from .._core.arrays import Array, as_xy
from .._geometry.grids import PixelGrid
from .._geometry.region import Region

# A curve of fewer nodes runs round an accident of the noise.
_LEAST_NODES = 8
# The nearest point of a curve is sought among this many to a node.
_POINTS_PER_NODE = 4
# The weight of the penalty on bends, beside a log-likelihood.
_STIFFNESS = 0.35
# In one go, a node moves by about this many steps at most.
_LARGEST_MOVE = 1.0


class Feet(NamedTuple):
    """Where the perpendiculars from some points meet the curves."""

    depths: Array  # how far inside the points lie; infinite for those that are far off
    normals: Array  # pointing out
    nodes: Array  # the node before each foot
    shares: Array  # how far it is from there to the next

    def picked(self, chosen: Array) -> Feet:
        """Return those of some points."""
        return Feet(*(own[chosen] for own in self))


class Contour:
    """Curves with the inside on their left, and with nodes that lie about a `step` apart."""

    def __init__(self, curves: list[Array], step: float) -> None:
        self.step = step
        self.curves = [own for own in (_evenly(curve, step) for curve in curves) if own.size]
        self.nodes = np.concatenate([np.zeros(0, complex), *self.curves])
        indices = self._split(np.arange(self.nodes.size))
        self._after = np.concatenate([np.roll(own, -1) for own in indices])
        self._before = np.concatenate([np.roll(own, 1) for own in indices])
        self.normals = -1j * np.exp(
            1j * np.angle(self.nodes[self._after] - self.nodes[self._before])
        )

    @classmethod
    def round(cls, inside: Array, grid: PixelGrid, step: float) -> Contour:
        """Return the curves round some pixels, none of which lies on the edge of the grid."""
        smooth = scipy.ndimage.gaussian_filter(1.0 * inside, 0.5 * step / max(grid.sides))
        x, y = (own.ravel() for own in grid.centres())
        lines = contourpy.contour_generator(x, y, smooth.T).lines(0.5)
        return cls([np.asarray(line)[:-1] @ np.array([1, 1j]) for line in lines], step)

    def feet(self, points: Array, reach: float) -> Feet:
        """Return the feet of the points that lie within reach."""
        lengths, found = self._tree.query(as_xy(points), distance_upper_bound=reach)
        is_near = np.isfinite(lengths)
        nodes, parts = np.divmod(np.where(is_near, found, 0), _POINTS_PER_NODE)
        shares = parts / _POINTS_PER_NODE
        normals = np.exp(1j * np.angle(self._between(self.normals, nodes, shares)))
        depths = ((self._between(self.nodes, nodes, shares) - points) / normals).real
        return Feet(np.where(is_near, depths, np.inf), normals, nodes, shares)

    def bent(self, feet: Feet, pulls: Array, firmness: Array, bend: float) -> Contour:
        """Return the smooth curves after one step of Newton's method.

        Some log-likelihood has the slope `pulls` and the curvature ``-firmness`` with respect to
        the depths of the points. A change of the turn from node to node that is far above `bend`,
        in radians, counts as a corner, and is hardly smoothed.
        """
        count, rows = self.nodes.size, np.arange(pulls.size)
        places = np.tile(rows, 2), np.append(feet.nodes, self._after[feet.nodes])
        shares = np.append(1 - feet.shares, feet.shares)
        to_depths = scipy.sparse.csr_array((shares, places), (rows.size, count))
        same = scipy.sparse.eye_array(count, format="csr")
        change = same[self._after] - same
        # A penalty on changes of the curvature leaves circles their size, and lines straight.
        sides = change @ self.nodes
        bends = change @ np.angle(sides / sides[self._before])
        to_bends = change @ change.T @ change / self.step
        stiffness = _STIFFNESS / (bend**2 + bends**2)
        matrix = to_depths.T @ (firmness[:, None] * to_depths)
        matrix += to_bends.T @ (stiffness[:, None] * to_bends)
        matrix += same / (_LARGEST_MOVE * self.step) ** 2
        force = to_depths.T @ pulls - to_bends.T @ (stiffness * bends)
        moves = scipy.sparse.linalg.spsolve(matrix.tocsc(), force)
        moves = np.clip(moves, -_LARGEST_MOVE * self.step, _LARGEST_MOVE * self.step)
        return Contour(self._split(self.nodes + moves * self.normals), self.step)

    def within(self, region: Region) -> Contour:
        """Return the curves with the nodes that have left a region brought back to its edge."""
        beyond = np.maximum(region.distance(self.nodes), 0)
        if not beyond.any():
            return self
        return Contour(self._split(self.nodes - beyond * self.normals), self.step)

    def untangled(self, grid: PixelGrid) -> Contour:
        """Return the curves, drawn anew if they have crossed and so have nodes on no edge."""
        inside = self._encloses(grid)
        is_edge = scipy.ndimage.maximum_filter(inside, 3) > scipy.ndimage.minimum_filter(inside, 3)
        if is_edge[grid.index_of(self.nodes)].all():
            return self
        return Contour.round(inside, grid, self.step)

    def distances(self, grid: PixelGrid) -> Array:
        """Return how far the centres of the pixels lie outside."""
        inside, side = self._encloses(grid), max(grid.sides)
        if inside.all() or not inside.any():
            return np.where(inside, -1, 1) * side * max(grid.shape)
        within, beyond = (
            scipy.ndimage.distance_transform_edt(own, grid.sides) for own in (inside, ~inside)
        )
        distances = np.where(inside, side / 2 - within, beyond - side / 2)
        is_near = np.abs(distances) < 3 * side
        depths = self.feet(grid.points()[is_near], 4 * side + self.step).depths
        exact = np.copysign(depths, distances[is_near])
        distances[is_near] = np.where(np.isfinite(exact), exact, distances[is_near])
        return distances

    def _encloses(self, grid: PixelGrid) -> Array:
        """Tell which pixels the curves wind round, by counting where they cross each line."""
        x, y = (own.ravel() for own in grid.centres())
        starts, ends = self.nodes, self.nodes[self._after]
        senses = (x[:, None] < starts.real).astype(np.int8) - (x[:, None] < ends.real)
        lines, sides = np.nonzero(senses)
        starts, ways = starts[sides], (ends - starts)[sides]
        heights = starts.imag + (x[lines] - starts.real) * ways.imag / ways.real
        crossings = np.zeros((x.size, y.size + 1), int)
        np.add.at(crossings, (lines, np.searchsorted(y, heights)), senses[lines, sides])
        return crossings.cumsum(axis=1)[:, :-1] < 0

    @cached_property
    def _tree(self) -> KDTree:
        nodes, parts = np.divmod(np.arange(_POINTS_PER_NODE * self.nodes.size), _POINTS_PER_NODE)
        return KDTree(as_xy(self._between(self.nodes, nodes, parts / _POINTS_PER_NODE)))

    def _between(self, values: Array, nodes: Array, shares: Array) -> Array:
        return (1 - shares) * values[nodes] + shares * values[self._after[nodes]]

    def _split(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum([curve.size for curve in self.curves[:-1]], dtype=int))


def _evenly(curve: Array, step: float) -> Array:
    """Return evenly spaced nodes on a closed curve, or none if it is too short."""
    curve = curve[np.abs(curve - np.roll(curve, 1)) > 1e-6 * step]
    closed = np.append(curve, curve[:1])
    lengths = np.append(0, np.cumsum(np.abs(np.diff(closed))))
    count = round(lengths[-1] / step)
    if count < _LEAST_NODES:
        return curve[:0]
    return CubicSpline(lengths, closed, bc_type="periodic")(lengths[-1] * np.arange(count) / count)
