"""Sorting a scan's rays into those that are sound, missing and bad."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Operator, Values, checked_weights
from .._geometry.sampling import Sampling
from .._operators.combined import instrument_of
from .._operators.instrument import Instrument
from .measurements import stack_of
from .noise import noise_level
from .outliers import Outliers, find_outliers, no_outliers
from .plain_fit import plain_fit, spikes_by_fit
from .point_sources import through_points

# The noise is judged on about this many rays of each of this many slices.
_RAYS_FOR_NOISE, _SLICES_FOR_NOISE = 2**16, 4
# A slice's signal is judged on about this many sources.
_SOURCES_FOR_SIGNAL = 32
# A slice with less than this share of the strongest one's power says little of the instrument.
_FAINT = 0.1


class Screening:
    """Real arrays of ``[detector, source, vertex, slice]``. A mask that is uniform has no axes.

    Rays are `given` by a weight above zero, and `broken` if they are given but NaN or infinite.
    """

    def __init__(self, op: Operator, values: Array, weights: Values | None) -> None:
        self._instrument = instrument = instrument_of(op)
        self.stack = stack = instrument.stack(values)
        self.given, self.broken = np.array(True), np.array(False)
        if weights is not None:
            self.given = stack_of(op, checked_weights(weights, values.shape) > 0)
        if not np.isfinite(stack.sum()):
            self.broken = self.given & ~np.isfinite(stack)
        missing = ~self.given | self.broken
        if missing.all():
            raise ValueError("`data` has no usable ray: all are NaN, infinite or of weight zero.")
        known = np.where(missing, np.nan, stack) if missing.any() else stack
        if instrument.sampling is None:
            self.outliers = no_outliers(stack.shape)._replace(
                spikes=_off_the_fit(instrument, known)
            )
        else:
            self.outliers = _among_neighbours(instrument, instrument.sampling, known)

    @cached_property
    def left_out(self) -> Array:
        """The rays that must not be used."""
        bad = self.outliers.rays
        return ~self.given | self.broken | (bad if bad.any() else False)

    @cached_property
    def noise(self) -> float:
        """The relative noise of the sound rays, judged on a sample of them."""
        sampling = self._instrument.sampling
        if sampling is None:
            used = np.broadcast_to(~self.left_out, self.stack.shape)
            return plain_fit(self._instrument, self.stack, used * 1.0).noise
        step = math.ceil(self.stack[..., 0].size / _RAYS_FOR_NOISE)
        sample = self._sample(np.s_[:, ::step, :, self.strongest(_SLICES_FOR_NOISE)])
        if not np.nan_to_num(sample).any():
            return 0.0
        return noise_level(sample, replace(sampling, sources=sampling.sources[::step]), None)

    def strongest(self, count: int) -> Array | slice:
        """Return the index of the slices with the most signal."""
        if self.stack.shape[-1] <= count:
            return slice(None)
        return np.sort(np.argsort(self._powers)[-count:])

    def far_apart(self, count: int) -> Array:
        """Return the indices of slices with a good signal, from the lowest to the highest."""
        strong = np.flatnonzero(self._powers >= _FAINT * self._powers.max())
        return strong[np.unique(np.linspace(0, strong.size - 1, count).round().astype(int))]

    @cached_property
    def _powers(self) -> Array:
        step = math.ceil(self.stack.shape[1] / _SOURCES_FOR_SIGNAL)
        return np.nansum(self._sample(np.s_[:, ::step]) ** 2, axis=(0, 1, 2))

    def _sample(self, index: tuple) -> Array:
        """Return some of the rays, with NaN for those that are left out."""
        left_out = self.left_out[index] if self.left_out.ndim else self.left_out
        return np.where(left_out, np.nan, self.stack[index]).astype(float)


def _among_neighbours(instrument: Instrument, sampling: Sampling, known: Array) -> Outliers:
    """Return the rays that stand out on the grid, unless something in the object explains them."""
    # Counted photons may have been divided by a monitor of the beam.
    found = find_outliers(known, sampling, instrument.noise_model.grows_with_signal)
    spikes = found.spikes
    if instrument.cancellation is not None and spikes.any():
        # A bright speck in the sample raises all detectors alike, and is no fault.
        apart = instrument.cancellation.without_shared(known)
        spikes &= find_outliers(apart, sampling).spikes.any(axis=0)
    if instrument.slices is not None:
        parts = 2 if instrument.op.domain.is_complex else 1
        for at in np.flatnonzero(spikes.any(axis=(0, 1, 2))).tolist():
            plane = instrument.slices.plane(at // parts)
            spikes[..., [at]] &= ~through_points(plane, known[..., [at]], spikes[..., [at]])
    return found


def _off_the_fit(instrument: Instrument, known: Array) -> Array:
    """Return the rays that a fit to the others does not predict."""
    if instrument.cancellation is None:
        return spikes_by_fit(instrument, known)
    # What the detectors share is unknown, so a spike spoils its vertex for all of them.
    op, values, weights = instrument.cancellation.restricted(
        np.nan_to_num(known).reshape(instrument.op.range.shape),
        np.isfinite(known).reshape(instrument.op.range.shape) * 1.0,
    )
    apart = instrument.stack(np.where(weights > 0, values, np.nan))
    return spikes_by_fit(instrument_of(op), apart).any(axis=0) & np.isfinite(known)
