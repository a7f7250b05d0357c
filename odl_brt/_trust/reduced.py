"""The one reduced model of a scan: fewer rays, and the operator on pixels that suit them."""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout
from .._geometry.sampling import Sampling
from .._methods.problem import Problem
from .._operators.instrument import FinerPixels, Instrument, restricted
from .._scan.empty_rays import ends_at_stable_radius, proven_support
from .._scan.measurements import Measurements
from .quick_fit import QuickFit, rough_problem

# The most vertices of a reduced scan: for a first look, and to confirm a doubt.
QUICK, CLOSE = 48, 96
# With fewer sources or vertices than this, some image fits anything.
LEAST_SAMPLES = 16
# Beams that turn need this many sources for each vertex, to resolve the rim as well as the centre.
_SOURCES_PER_VERTEX = 1.5
# A rival is given up once its misfit is this many times what the given reading had after a round.
_PLAINLY_WORSE = 2.0
# A scan that has fewer pixels than the first number is modelled on the second, if the user's image
# has as many. Too few vertices would hide their own fault, on pixels as coarse as they are.
_FEW_PIXELS, _LEAST_PIXELS = 16, 24
# A small object gets pixels of its own, on a square this much wider than it is. That pays if the
# square is narrower than this share of the region.
_MARGIN, _WORTH_CROPPING = 1.5, 0.8
# The mean of a bin that is emptier than this would belong to another place.
_FULL_ENOUGH = 0.7


class Reading(NamedTuple):
    """Data as some instrument is taken to have measured them, with their weights.

    Both are ``[detector, source, vertex]`` for one slice, or are shaped like the operator's range.
    """

    instrument: Instrument
    values: Array
    weights: Array

    @property
    def sampling(self) -> Sampling:
        """The grid of the rays, for code that runs only if they have one."""
        assert self.instrument.sampling is not None
        return self.instrument.sampling

    def fitted(self, like: QuickFit) -> QuickFit:
        """Fit the reduced scan for as long as another fit took, unless it is plainly worse."""
        most = _PLAINLY_WORSE * like.misfits[0]
        return QuickFit(self.problem(), like.signed, None, like.rounds, exactly=True, most=most)

    def problem(self, vertices: float = QUICK, sources: float | None = None) -> Problem:
        """Return the scan with at most so many vertices, and a matching number of sources.

        Rays that lie on no grid are all kept, and get at most that many pixels across.
        """
        if self.instrument.sampling is None:
            small = self._on_fewer_pixels(vertices)
        else:
            if sources is None:
                per_vertex = 1 if self.sampling.parallel_beams else _SOURCES_PER_VERTEX
                sources = per_vertex * vertices
            small = self._on_fewer_rays(sources, vertices)
        shape = small.instrument.op.range.shape
        values, weights = small.values.reshape(shape), small.weights.reshape(shape)
        return rough_problem(Measurements(*restricted(small.instrument, values, weights)))

    def _on_fewer_pixels(self, most: float) -> "Reading":
        instrument, own = self.instrument, self.instrument.op
        if instrument.finer_pixels == FinerPixels.IMPOSSIBLE:
            return self
        region = instrument.region
        own_across = 2 * max(region.half_sides) / min(own.domain.cell_sides[:2])
        grid = PixelGrid.covering(region).at_most(min(most, max(round(own_across), _FEW_PIXELS)))
        space = grid.space(own.domain if own.domain.ndim == 3 else None)
        weights = self.weights.reshape(own.range.shape)
        return self._replace(instrument=instrument.on(space, None, weights))

    def _on_fewer_rays(self, sources: float, vertices: float) -> "Reading":
        instrument, domain = self.instrument, self.instrument.op.domain
        values, weights = instrument.stack(self.values), instrument.stack(self.weights)
        if instrument.cancellation is not None:
            weights = instrument.cancellation.for_binning(weights)
        small, values, weights = _binned(self.sampling, values, weights, (sources, vertices))
        grid, is_volume = PixelGrid.covering(small), values.shape[-1] > 1
        if max(grid.shape) < _FEW_PIXELS:
            wanted = min(_LEAST_PIXELS, max(domain.shape[:2]))
            grid = grid.refined(math.ceil(wanted / max(grid.shape)))
        if instrument.layout is not None and isinstance(small, Layout) and not is_volume:
            support = proven_support(small, values[..., 0], weights[..., 0] > 0, grid)
            if support is None and ends_at_stable_radius(small, values)[0]:
                support = small.is_stable(grid.points())
            grid = _cropped(grid, support)
        space = grid.space(domain if is_volume else None)
        weights = weights.reshape(small.shape + space.shape[2:])
        return Reading(instrument.on(space, small, weights), values, weights)


def _binned(
    sampling: Sampling, values: Array, weights: Array, most: tuple[float, float]
) -> tuple[Sampling, Array, Array]:
    """Average neighbouring rays, which is much like blurring the object, and lowers the noise."""
    over_sources = _averaging(sampling.phases, most[0])
    over_vertices = _averaging(sampling.vertices, most[1])

    def means(stack: Array) -> Array:
        return np.moveaxis(over_sources @ np.moveaxis(stack, -1, 0) @ over_vertices.T, 0, -1)

    used = weights > 0
    share = means(used * 1.0)
    variance = means(used / np.where(used, weights, 1))
    kept = share > np.clip(share.max() - 1e-9, 0, _FULL_ENOUGH)
    weights = np.divide(share**2, variance, out=np.zeros(share.shape), where=kept)
    values = means(np.where(used, values, 0)) / np.where(kept, share, np.inf)
    small = sampling.averaged(over_sources, over_vertices)
    return small, values, np.round(weights / (weights.max() or 1), 9)


def _averaging(places: Array, most: float) -> Array:
    """Return the matrix that takes the mean of the samples in each of some equal intervals."""
    groups = np.argsort(np.argsort(places, kind="stable"))
    if places.size > most:
        count = math.ceil(places.size / math.ceil(places.size / most))
        step = np.ptp(places) / (places.size - 1) or 1
        groups = ((places - places.min()) / step + 0.5) * count // places.size
    members = np.unique(groups)[:, None] == groups
    return members / members.sum(axis=1, keepdims=True)


def _cropped(grid: PixelGrid, support: Array | None) -> PixelGrid:
    """Return as many pixels on a square round the support, if that is much smaller."""
    if support is None or not support.any():
        return grid
    points = grid.points()[support]
    x, y = ((part.min() + part.max()) / 2 for part in (points.real, points.imag))
    half = _MARGIN * np.abs(points - complex(x, y)).max() + max(grid.sides)
    if 2 * half > _WORTH_CROPPING * min(np.multiply(grid.sides, grid.shape)):
        return grid
    count = min(grid.shape)
    return PixelGrid((count, count), (x - half, y - half), (2 * half / count,) * 2)
