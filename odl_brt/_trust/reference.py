"""A reference image from a reduced copy of the scan, and how far it can be believed.

Any image is judged against it, so no method is run twice and a user's own solver is judged too.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array, norm
from .._geometry.grids import PixelGrid
from .._operators.instrument import Instrument, instrument_of
from .._scan.empty_rays import ends_at_stable_radius, proven_support
from .._scan.measurements import Measurements
from .._scan.noise import typical_deviation
from .coarse_model import averaging
from .stand_in import StandIn

_TRIALS = 2
# The stand-in is simpler than the object, and so is recovered more easily, by about this factor.
_SIMPLER = 1.3
# Of what lies in directions that no ray sees, about this share is guessed wrongly.
_GUESSED = 0.6
# A small object gets pixels of its own, on a square this much wider than it is.
_MARGIN = 1.5


class Reference:
    """One slice, binned to at most `samples` vertices, and the stand-in that fits it.

    `rays` and `weights` are ``[detector, source, vertex]``, and `allowed` is any known support on
    the operator's pixels.
    """

    def __init__(
        self,
        instrument: Instrument,
        rays: Array,
        weights: Array,
        allowed: Array | None,
        samples: int,
        *,
        may_be_signed: bool,
    ) -> None:
        layout, grid = instrument.rays, PixelGrid.of(instrument.op.domain)
        if instrument.compares_detectors:  # what they share cancels only over the same vertices
            silent = ~weights.any(axis=(1, 2), keepdims=True)
            weights = weights * np.all((weights > 0) | silent, axis=0)
        small, rays, weights = _binned(layout, rays, weights, samples)
        self._layout = layout
        self.is_reduced, self._pixels = small.shape != layout.shape, grid
        own = PixelGrid.covering(small)
        if instrument.legs is not None:
            support = proven_support(small, rays, weights > 0, own)
            if support is None and ends_at_stable_radius(small, rays[..., None])[0]:
                support = small.is_stable(own.points())
            own = _cropped(own, support)
        rays, weights = rays.reshape(small.shape), weights.reshape(small.shape)
        op = instrument.copy(own.space(), small, weights)
        scan = Measurements(*instrument_of(op).restricted(rays, weights))
        if allowed is not None:
            allowed = grid.resample(allowed * 1.0, own) > 0
        self.stand_in = StandIn(scan, allowed, may_be_signed=may_be_signed)
        # Images are compared on the coarser of the user's pixels and the stand-in's own.
        shape = np.minimum(
            grid.shape, np.ceil(np.multiply(grid.sides, grid.shape) / own.sides - 1e-9)
        )
        self._grid = grid.rescaled((int(shape[0]), int(shape[1])))
        self._inside = layout.distance(self._grid.points()) < 0
        self._image = self._compared(self.stand_in.image, self.stand_in.grid)

    def _compared(self, image: Array, grid: PixelGrid) -> Array:
        return grid.resample(image.reshape(grid.shape), self._grid) * self._inside

    def try_smooth(self) -> None:
        """Take a smooth reference instead, if the data prefer one."""
        if self.stand_in.try_smooth():
            self._image = self._compared(self.stand_in.image, self.stand_in.grid)
            vars(self).pop("error", None)

    @cached_property
    def error(self) -> float:
        """The reference's own relative error, by simulation."""
        errors, stand_in = [], self.stand_in
        for trial in stand_in.trials(_TRIALS, 0):
            truth = self._compared(trial.image, trial.grid)
            found = self._compared(stand_in.refit(trial.data), stand_in.grid)
            errors.append(norm(found - truth) / (norm(truth) or np.inf))
        # What the rays never see is missing from the stand-in too, so no simulation shows it.
        unseen = np.sqrt(self._layout.unseen_share(self._grid.points()))
        at_risk = _GUESSED * norm(unseen * self._image) / (norm(self._image) or 1)
        return float(np.hypot(_SIMPLER * np.sqrt(np.mean(np.square(errors))), at_risk))

    def distance(self, image: Array) -> float:
        """Return how far an image lies from the reference, relative to that."""
        coarse = self._compared(image, self._pixels)
        # Detail finer than the reference cannot be judged, but grain shows by being everywhere.
        detail = image - self._grid.resample(self._pixels.resample(image, self._grid), self._pixels)
        seen = self._grid.resample(self._inside * 1.0, self._pixels) > 0
        grain = typical_deviation(detail[seen] ** 2) * np.sqrt(self._inside.sum())
        return float(np.hypot(norm(coarse - self._image), grain) / (norm(self._image) or np.inf))

    @cached_property
    def noise(self) -> float:
        """The relative noise of the reduced copy."""
        return self.stand_in.problem.scan.noise_level()


def _binned(layout: Any, rays: Array, weights: Array, samples: int) -> tuple[Any, Array, Array]:
    """Average neighbouring rays, which is much like blurring the object, and lowers the noise."""
    most = samples if layout.parallel_beams else 3 * samples // 2, samples
    axes = layout.sources, layout.vertices
    over_sources, over_vertices = (
        averaging(axis.size, count) for axis, count in zip(axes, most, strict=True)
    )
    used = weights > 0
    share, sums, variance = (
        over_sources @ values @ over_vertices.T
        for values in (used * 1.0, np.where(used, rays, 0), used / np.where(used, weights, 1))
    )
    # The mean of a bin that is half empty would belong to another place.
    kept = share > min(0.7, share.max() - 1e-9)
    weights = np.divide(share**2, variance, out=np.zeros(share.shape), where=kept)
    small = layout.averaged(over_sources, over_vertices)
    return small, sums / np.where(kept, share, np.inf), np.round(weights / weights.max(), 9)


def _cropped(grid: PixelGrid, support: Array | None) -> PixelGrid:
    """Return as many pixels on a square round the support, if that is much smaller."""
    if support is None or not support.any():
        return grid
    points = grid.points()[support]
    centre = (
        complex(points.real.min() + points.real.max(), points.imag.min() + points.imag.max()) / 2
    )
    half = _MARGIN * np.abs(points - centre).max() + max(grid.sides)
    if 4 * half > min(np.multiply(grid.sides, grid.shape)):
        return grid
    count = min(grid.shape)
    return PixelGrid(
        (count, count), (centre.real - half, centre.imag - half), (2 * half / count,) * 2
    )
