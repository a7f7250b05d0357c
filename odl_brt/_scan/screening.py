"""Sorting a scan's rays into those that are sound, missing and bad."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array, checked_weights
from .._operators.instrument import instrument_of
from .measurements import stack_of
from .noise import noise_level
from .outliers import find_outliers
from .point_sources import through_points

_RAYS_FOR_NOISE = 2**16


class Screening:
    """Real arrays of ``[detector, source, vertex, slice]``. A mask that is uniform has no axes.

    Rays are `given` by a weight above zero, and `broken` if they are given but NaN or infinite.
    """

    def __init__(self, op: Any, values: Array, weights: Any) -> None:
        instrument = instrument_of(op)
        self.rays = rays = instrument.rays
        self.stack = stack = rays.stack(values)
        self.given, self.broken = np.array(True), np.array(False)
        if weights is not None:
            self.given = stack_of(op, checked_weights(weights, values.shape) > 0)
        if not np.isfinite(stack.sum()):
            self.broken = self.given & ~np.isfinite(stack)
        if (missing := ~self.given | self.broken).all():
            raise ValueError("`data` has no usable ray: all are NaN, infinite or of weight zero.")
        known = np.where(missing, np.nan, stack) if missing.any() else stack
        self.outliers = found = find_outliers(known, rays, instrument.counts_emission)
        if instrument.compares_detectors and found.spikes.any():
            # A bright speck in the sample raises all detectors alike, and is no fault.
            mean = np.nansum(known, axis=0) / np.maximum(np.isfinite(known).sum(axis=0), 1)
            apart = find_outliers(known - mean, rays).spikes.any(axis=0)
            self.outliers = found._replace(spikes=found.spikes & apart)
        spikes = self.outliers.spikes
        for at in np.flatnonzero(spikes.any(axis=(0, 1, 2)) & instrument.is_known):
            plane = instrument_of(instrument.plane(at // (1 + op.domain.is_complex)))
            spikes[..., [at]] &= ~through_points(plane, known[..., [at]], spikes[..., [at]])

    @cached_property
    def left_out(self) -> Array:
        """The rays that must not be used."""
        bad = self.outliers.rays
        return ~self.given | self.broken | (bad if bad.any() else False)

    @cached_property
    def noise(self) -> float:
        """The relative noise of the sound rays, judged on a sample of the beams."""
        step = -(-self.stack[..., 0].size // _RAYS_FOR_NOISE)
        sample = self._sample(np.s_[:, ::step, :, self.strongest(4)])
        if not np.nan_to_num(sample).any():
            return 0.0
        return noise_level(sample, replace(self.rays, sources=self.rays.sources[::step]), None)

    def _sample(self, index: Any) -> Array:
        """Return some of the rays, with NaN for those that are left out."""
        left_out = self.left_out[index] if self.left_out.ndim else self.left_out
        return np.where(left_out, np.nan, self.stack[index]).astype(float)

    def strongest(self, count: int) -> Any:
        """Return the index of the slices with the most signal."""
        if self.stack.shape[-1] <= count:
            return slice(None)
        sample = self._sample(np.s_[:, :: -(-self.stack.shape[1] // 32)])
        power = np.nansum(sample**2, axis=(0, 1, 2))
        return np.sort(np.argsort(power)[-count:])
