"""Differences between detectors, in which the scattering coefficient cancels."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import Array, Element, Values, as_real, checked_weights, dtype_of
from .._core.messages import arg
from .._geometry.base import Geometry, layout_of
from .._geometry.grids import PixelGrid
from .base import Maps, SliceOperator, maps_on
from .transform import BrokenRayTransform, require_real_transform


class Contrast(SliceOperator):
    """The operator that `contrast_op` returns."""

    def __init__(self, op: BrokenRayTransform, weights: Array) -> None:
        # The weights may differ from slice to slice, so a volume is one plane here.
        super().__init__(op.domain, op.range, stacked=False)
        self._op = op
        self._shares = detector_shares(weights)[..., None]
        self._ends_at_support = False

    @property
    def geometry(self) -> Geometry:
        """The rays."""
        return self._op.geometry

    def cancel(self, data: Values) -> Element:
        """Return ``data = -log(intensity / gain)`` less its mean over the detectors.

        That is the right-hand side for this operator. Rays of weight zero may hold anything.
        """
        values = as_real("data", data, self.range.shape)[..., None]
        contrast = self._less_mean(np.where(self._shares > 0, values, 0))
        return self.range.element(contrast[..., 0].astype(dtype_of(self.range)))

    def _less_mean(self, stack: Array) -> Array:
        shares = self._shares.astype(stack.dtype, copy=False)
        return (stack - np.sum(shares * stack, axis=0)) * (shares > 0)

    def _maps_on(self, grid: PixelGrid) -> Maps:
        maps: Any = maps_on(self._op, grid)

        def forward(stack: Array) -> Array:
            return self._less_mean(maps[0](stack).reshape(*self.range.shape, -1))

        def transpose(data: Array) -> Array:
            shares = self._shares.astype(data.dtype, copy=False)
            used = data.reshape(*self.range.shape, -1) * (shares > 0)
            return maps[1](used - shares * used.sum(axis=0))

        return forward, transpose

    def _apply(self, stack: Array) -> Array:
        return self._maps_on(PixelGrid.of(self.domain))[0](stack.reshape(*stack.shape[:2], -1))

    def _transpose(self, stack: Array) -> Array:
        return self._maps_on(PixelGrid.of(self.domain))[1](stack).reshape(*self.domain.shape, -1)

    def __repr__(self) -> str:
        return f"contrast_op({self._op!r})"


def ends_at_support(op: Any, declare: bool = False) -> bool:
    """Tell, or declare, that a contrast operator's sample ends where its support does."""
    if declare and isinstance(op, Contrast):
        op._ends_at_support = True  # noqa: SLF001
    return getattr(op, "_ends_at_support", False)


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
    """
    require_real_transform(op)
    require_contrast(op.geometry)
    return Contrast(op, checked_weights(weights, op.range.shape))


def require_contrast(geometry: Geometry) -> None:
    """Refuse detectors whose differences cannot give the attenuation."""
    angles = geometry.scatter_angles
    # Only beams that turn about a centre are blind to what is symmetric about it.
    if np.ptp(angles if layout_of(geometry).period is None else np.abs(angles)) < 1e-6:
        reason = (
            "one scatter angle cannot tell weak scattering from strong attenuation"
            if np.ptp(angles) < 1e-6
            else "a lone pair +theta and -theta cancels every radially symmetric attenuation too"
        )
        raise ValueError(
            f"The scattering coefficient cannot be cancelled with {arg('scatter_angle')} at "
            f"{np.rad2deg(angles).round(3).tolist()} degrees: {reason}. Add a detector at another "
            f"angle, or give {arg('scattering')}."
        )


def detector_shares(weights: Array) -> Array:
    """Return weights that sum to 1 over the detectors, or to 0 where no detector has any."""
    totals = weights.sum(axis=0)
    return weights / np.where(totals > 0, totals, 1)
