"""Differences between detectors, in which the scattering coefficient cancels."""

from __future__ import annotations

import numpy as np

from .._core.arrays import (
    Array,
    Element,
    Operator,
    Space,
    Values,
    as_real,
    checked_weights,
    dtype_of,
)
from .._core.messages import arg
from .._geometry.base import AnyGeometry
from .._geometry.grids import PixelGrid
from .._geometry.sampling import Sampling
from .base import SliceOperator, require_real
from .combined import instrument_of
from .instrument import Instrument, Maps
from .parts import Cancellation, NoiseModel, Slices
from .transform import BrokenRayTransform, require_transform
from .wrapper import Wrapper

# Angles that differ by fewer radians than this differ by their rounding.
_SAME_ANGLE = 1e-6


class Contrast(SliceOperator):
    """The operator that `contrast_op` returns."""

    def __init__(self, op: Operator, weights: Array) -> None:
        # The weights may differ from slice to slice, so a volume is one plane here.
        super().__init__(op.domain, op.range, stacked=False)
        self._op = op
        self._shares = detector_shares(weights)[..., None]

    @property
    def geometry(self) -> AnyGeometry:
        """The rays."""
        return self._op.geometry

    def cancel(self, data: Values) -> Element:
        """Return ``data = -log(intensity / gain)`` less its mean over the detectors.

        That is the right-hand side for this operator. Rays of weight zero may hold anything.
        """
        contrast = _less_mean(as_real("data", data, self.range.shape)[..., None], self._shares)
        return self.range.element(contrast[..., 0].astype(dtype_of(self.range)))

    def _instrument(self) -> Instrument:
        return Differences(self, instrument_of(self._op), self._shares)

    def _apply(self, stack: Array) -> Array:
        forward = self._instrument().maps_on(PixelGrid.of(self.domain))[0]
        return forward(stack.reshape(*stack.shape[:2], -1))

    def _transpose(self, stack: Array) -> Array:
        transpose = self._instrument().maps_on(PixelGrid.of(self.domain))[1]
        return transpose(stack).reshape(*self.domain.shape, -1)

    def __repr__(self) -> str:
        return f"contrast_op({self._op!r})"


class Differences(Wrapper):
    """Predicts only the differences between the detectors of the instrument that it wraps."""

    def __init__(self, op: Contrast, inner: Instrument, shares: Array) -> None:
        super().__init__(op, inner)
        self._shares = shares
        self.noise_model = NoiseModel(can_be_negative=True)

    def on(
        self, space: Space, sampling: Sampling | None = None, weights: Array | None = None
    ) -> Instrument:
        shares = self._shares[..., 0] if weights is None else weights
        return instrument_of(Contrast(self.inner.on(space, sampling).op, shares))

    @property
    def slices(self) -> Slices | None:
        return None if self.inner.slices is None else _Planes(self, self.inner.slices)

    def maps_on(self, grid: PixelGrid) -> Maps:
        project, backproject = self.inner.maps_on(grid)
        shape = (*self.op.range.shape, -1)

        def forward(stack: Array) -> Array:
            return _less_mean(project(stack).reshape(shape), self._shares)

        def transpose(data: Array) -> Array:
            shares = self._shares.astype(data.dtype, copy=False)
            used = data.reshape(shape) * (shares > 0)
            return backproject(used - shares * used.sum(axis=0))

        return forward, transpose

    @property
    def cancellation(self) -> Cancellation:
        return self

    def restricted(self, values: Array, weights: Array | None) -> tuple[Operator, Array, Array]:
        used = (self._shares[..., 0] > 0) * (1.0 if weights is None else weights)
        used = used * (np.count_nonzero(used, axis=0) > 1)
        if not used.any():
            raise ValueError(
                "No vertex has good readings from two detectors, so the scattering coefficient "
                f"cannot be cancelled. Give {arg('scattering')}."
            )
        shares = detector_shares(self._shares[..., 0] * (used > 0))
        op = self.op if used.all() else Contrast(self.inner.op, shares)
        return op, _less_mean(values, shares).astype(values.dtype), used

    def without_shared(self, stack: Array) -> Array:
        counts = np.maximum(np.isfinite(stack).sum(axis=0), 1)
        return stack - np.nansum(stack, axis=0) / counts

    def for_binning(self, weights: Array) -> Array:
        # Every detector that has any ray must average over the same vertices.
        is_silent = ~weights.any(axis=(1, 2), keepdims=True)
        return weights * np.all((weights > 0) | is_silent, axis=0)


class _Planes(Slices):
    def __init__(self, instrument: Instrument, inner: Slices) -> None:
        super().__init__(instrument)
        self._inner = inner

    def plane(self, index: int) -> Instrument:
        op = self._inner.plane(index).op
        return instrument_of(Contrast(op, np.ones(op.range.shape)))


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
    require_contrast(instrument_of(op))
    return Contrast(op, checked_weights(weights, op.range.shape))


def require_contrast(instrument: Instrument) -> None:
    """Refuse detectors whose differences cannot give the attenuation."""
    if instrument.sampling is None:
        if instrument.vertices is None or instrument.vertices.detectors < 2:
            raise ValueError(
                "The scattering coefficient can be cancelled only if the data's first axis holds "
                "two or more detectors that share their vertices, as in `LegGeometry.broken(sources"
                f", vertices, detectors[:, None])`. Arrange them so, or give {arg('scattering')}."
            )
        return
    angles = instrument.sampling.angles.ravel()
    if np.ptp(angles) < _SAME_ANGLE:
        reason = "one scatter angle cannot tell weak scattering from strong attenuation"
    # Only beams that turn about a centre are blind to what is symmetric about it.
    elif np.ptp(np.abs(angles)) < _SAME_ANGLE and not instrument.sampling.parallel_beams:
        reason = "a lone pair +theta and -theta cancels every radially symmetric attenuation too"
    else:
        return
    raise ValueError(
        f"The scattering coefficient cannot be cancelled with {arg('scatter_angle')} at "
        f"{np.rad2deg(angles).round(3).tolist()} degrees: {reason}. Add a detector at another "
        f"angle, or give {arg('scattering')}."
    )


def detector_shares(weights: Array) -> Array:
    """Return weights that sum to 1 over the detectors, or to 0 where no detector has any."""
    totals = weights.sum(axis=0)
    return weights / np.where(totals > 0, totals, 1)
