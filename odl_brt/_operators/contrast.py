"""Differences between detectors, in which the scattering coefficient cancels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.arrays import Array, Element, Space, Values, as_real, checked_weights, dtype_of
from .._core.messages import arg
from .._geometry.base import Geometry, layout_of
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout
from .base import SliceOperator, require_real
from .instrument import Instrument, Maps, Mistake, Setting, instrument_of
from .mistakes import broken_ray_mistakes
from .transform import BrokenRayTransform, broken_ray_settings, require_transform


class Contrast(SliceOperator):
    """The operator that `contrast_op` returns. `Instrument` explains `support`."""

    def __init__(self, op: Any, weights: Array, support: Array | None = None) -> None:
        # The weights may differ from slice to slice, so a volume is one plane here.
        super().__init__(op.domain, op.range, stacked=False)
        self._op, self._support = op, support
        self._shares = detector_shares(weights)[..., None]

    @property
    def geometry(self) -> Geometry:
        """The rays."""
        return self._op.geometry

    def cancel(self, data: Values) -> Element:
        """Return ``data = -log(intensity / gain)`` less its mean over the detectors.

        That is the right-hand side for this operator. Rays of weight zero may hold anything.
        """
        contrast = _less_mean(as_real("data", data, self.range.shape)[..., None], self._shares)
        return self.range.element(contrast[..., 0].astype(dtype_of(self.range)))

    def _instrument(self) -> Instrument:
        return _Differences(self, instrument_of(self._op), self._shares, self._support)

    def _apply(self, stack: Array) -> Array:
        forward = self._instrument().maps_on(PixelGrid.of(self.domain))[0]
        return forward(stack.reshape(*stack.shape[:2], -1))

    def _transpose(self, stack: Array) -> Array:
        transpose = self._instrument().maps_on(PixelGrid.of(self.domain))[1]
        return transpose(stack).reshape(*self.domain.shape, -1)

    def __repr__(self) -> str:
        return f"contrast_op({self._op!r})"


class _Differences(Instrument):
    """What the contrast operator tells of itself."""

    finer_pixels_are_cheap = compares_detectors = True

    def __init__(self, op: Any, plain: Instrument, shares: Array, support: Array | None) -> None:
        self.op, self._plain, self._shares, self.support = op, plain, shares, support

    @property
    def rays(self) -> Layout:
        return layout_of(self.op.geometry)

    def copy(self, space: Space, rays: Any = None, weights: Array | None = None) -> Contrast:
        shares = self._shares[..., 0] if weights is None else weights
        support, grid = self.support, PixelGrid.of(self.op.domain)
        if support is not None:
            share = support.reshape(*grid.shape, -1).mean(axis=2)
            support = grid.resample(share, PixelGrid.of(space)) > 0
        return Contrast(self._plain.copy(space, rays), shares, support)

    def restricted(self, values: Array, weights: Array | None) -> tuple[Any, Array, Array | None]:
        weights = (self._shares[..., 0] > 0) * (1.0 if weights is None else weights)
        weights = weights * (np.count_nonzero(weights, axis=0) > 1)
        if not weights.any():
            raise ValueError(
                "No vertex has good readings from two detectors, so the scattering coefficient "
                f"cannot be cancelled. Give {arg('scattering')}."
            )
        shares = detector_shares(self._shares[..., 0] * (weights > 0))
        op = self.op if weights.all() else Contrast(self._plain.op, shares, self.support)
        return op, _less_mean(values, shares).astype(values.dtype), weights

    def settings(self) -> list[Setting]:
        # Cancelling the scattering uses up one detector.
        return broken_ray_settings(self.rays, np.unique(self.rays.angles).size > 2)

    def adjusted(self, changes: Mapping[str, Any]) -> Contrast:
        return Contrast(self._plain.adjusted(changes), self._shares[..., 0], self.support)

    def mistakes(self, values: Array) -> list[Mistake]:
        return broken_ray_mistakes(self)

    def maps_on(self, grid: PixelGrid) -> Maps:
        (project, backproject), shape = self._plain.maps_on(grid), (*self.op.range.shape, -1)

        def transpose(data: Array) -> Array:
            shares = self._shares.astype(data.dtype, copy=False)
            used = data.reshape(shape) * (shares > 0)
            return backproject(used - shares * used.sum(axis=0))

        return lambda stack: _less_mean(project(stack).reshape(shape), self._shares), transpose


def _less_mean(values: Array, shares: Array) -> Array:
    used = shares > 0
    values = np.where(used, values, 0)
    return (values - np.sum(shares.astype(values.dtype, copy=False) * values, axis=0)) * used


def contrast_op(op: BrokenRayTransform, *, weights: Values | None = None) -> Contrast:
    """Return `op` less its mean over the detectors, as a linear operator with an adjoint.

    All detectors see the same vertex and first leg, so both drop out of ``-log(intensity / gain)``
    once that mean is taken off. What is left depends on the attenuation alone.

    Parameters
    ----------
    op : BrokenRayTransform
        With two or more scatter angles, other than a lone pair +theta and -theta in a disc.
    weights : array, optional
        Each ray's weight in the mean. A ray of weight zero is left out, and maps to zero.

    Returns
    -------
    odl.Operator
        Its method ``cancel(data)`` takes the same mean off measured data.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(8), brt.DiscGeometry([0.5, 1.0], 6, 4))
    >>> float(contrast_op(op).cancel(op.range.one()).norm())
    0.0
    """
    require_real(require_transform(op), "intensities")
    require_contrast(op.geometry)
    return Contrast(op, checked_weights(weights, op.range.shape))


def require_contrast(geometry: Geometry) -> None:
    """Refuse detectors whose differences cannot give the attenuation."""
    angles = geometry.scatter_angles
    # Only beams that turn about a centre are blind to what is symmetric about it.
    if np.ptp(angles if layout_of(geometry).period is None else np.abs(angles)) < 1e-6:
        reason = "a lone pair +theta and -theta cancels every radially symmetric attenuation too"
        if np.ptp(angles) < 1e-6:
            reason = "one scatter angle cannot tell weak scattering from strong attenuation"
        raise ValueError(
            f"The scattering coefficient cannot be cancelled with {arg('scatter_angle')} at "
            f"{np.rad2deg(angles).round(3).tolist()} degrees: {reason}. Add a detector at another "
            f"angle, or give {arg('scattering')}."
        )


def detector_shares(weights: Array) -> Array:
    """Return weights that sum to 1 over the detectors, or to 0 where no detector has any."""
    totals = weights.sum(axis=0)
    return weights / np.where(totals > 0, totals, 1)
