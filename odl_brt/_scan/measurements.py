"""Data and their weights, checked against an operator."""

import math
from functools import cached_property

import numpy as np
import scipy.ndimage

from .._core import arrays
from .._core.arrays import (
    Array,
    Element,
    Operator,
    Values,
    applied,
    array_of,
    as_values,
    checked_weights,
    negative_share,
    norm,
)
from .._operators.combined import instrument_of
from .gaps import fill_gaps
from .noise import NEGATIVE_BY_PIXELS, is_signed, noise_level
from .plain_fit import plain_fit


class Measurements:
    """A solver's data. Rays of weight zero hold zero, whatever the user gave.

    `weights` is None if all rays count alike. A *stack* is ``[detector, source, vertex, slice]``.
    """

    def __init__(self, op: Operator, rhs: Values, weights: Values | None) -> None:
        self.op, self.values = op, as_values("rhs", rhs, op.range)
        self.instrument = instrument_of(op)
        self.weights = None if weights is None else checked_weights(weights, op.range.shape)
        if self.weights is not None and self.weights.min() == 1:
            self.weights = None
        if self.weights is not None:
            self.values = np.where(self.weights > 0, self.values, 0)
        remedy = "To leave those rays out, pass `weights=np.isfinite(rhs)`."
        arrays.require_finite("rhs", self.values, remedy)

    @property
    def is_mask(self) -> bool:
        """Whether all rays that are used have the same weight."""
        return self.weights is None or bool(np.all((self.weights == 0) | (self.weights == 1)))

    @property
    def stack(self) -> Array:
        """The data as a stack."""
        return self.instrument.stack(self.values)

    @property
    def weight_stack(self) -> Array:
        """The weights as a stack of the same shape."""
        weights = np.ones(self.values.shape) if self.weights is None else self.weights
        return stack_of(self.op, weights)

    @property
    def missing(self) -> Array:
        """The rays that are left out, as a stack, or False for none."""
        return np.array(False) if self.weights is None else self.weight_stack == 0

    def share(self, rays: Array) -> float:
        """Return the weighted norm of some rays over that of the data."""
        rows = 1.0 if self.weights is None else np.sqrt(self.weights)
        return norm(rows * rays) / (norm(rows * self.values) or 1)

    def residual(self, image: Array) -> float:
        """Return an image's relative, weighted residual."""
        return self.share(applied(self.op, np.nan_to_num(image)) - self.values)

    def pixel_error(self, image: Array) -> float:
        """Return the residual that the size of the pixels alone causes: a blur of half of one."""
        return self.share(applied(self.op, fine_detail(image)))

    def noise_level(self, noise: float | None = None) -> float:
        """Return the data's relative noise: estimated, or `noise` but for sampling error."""
        sampling = self.instrument.sampling
        if sampling is None:
            return self._noise_left_by_a_fit if noise is None else noise
        weights = np.ones(1) if self.weights is None else self.weight_stack
        values = np.where(weights > 0, self.stack.astype(float), np.nan)
        return noise_level(values, sampling, noise, weights)

    @cached_property
    def _noise_left_by_a_fit(self) -> float:
        return plain_fit(self.instrument, self.stack, self.weight_stack).noise

    @cached_property
    def is_signed(self) -> bool:
        """Whether the data alone prove that part of the object is negative."""
        if self.instrument.noise_model.can_be_negative or self.stack.min() >= 0:
            return False
        sampling = self.instrument.sampling
        if sampling is not None:
            return is_signed(self.stack, sampling, self.noise_level())
        # At most half of the noise's power lies below zero.
        return negative_share(self.stack) > NEGATIVE_BY_PIXELS + self.noise_level() / math.sqrt(2)

    def has_data(self, shape: tuple[int, ...]) -> Array:
        """Tell, for each slice of an image, whether it has any ray."""
        if self.weights is None or len(shape) < 3 or self.instrument.slices is None:
            return np.array(True)
        return np.asarray(self.weights.reshape(-1, shape[2]).any(axis=0))

    def mark_empty_slices(self, x: Element) -> None:
        """Put NaN in the slices that have no ray, so that they do not pass for empty."""
        array_of(x)[..., ~self.has_data(x.shape)] = np.nan


def fine_detail(image: Array, blur: float = 0.5) -> Array:
    """Return what a blur of so many pixels takes out of each slice."""
    return image - scipy.ndimage.gaussian_filter(image, blur, axes=(0, 1))


def stack_of(op: Operator, per_ray: Array) -> Array:
    """Return one real value for each ray as a stack that matches the data's, complex or not."""
    return instrument_of(op).stack(per_ray).repeat(2 if op.range.is_complex else 1, axis=-1)


def interpolated(op: Operator, values: Array, weights: Array | None) -> tuple[Array, float]:
    """Return data with the rays of weight zero filled in, and the widest gap in steps."""
    if weights is None or weights.all():
        return values, 0
    instrument = instrument_of(op)
    stack, missing = instrument.stack(values), stack_of(op, weights == 0)
    if instrument.sampling is None:
        predicted = plain_fit(instrument, stack, stack_of(op, weights)).rays
        return arrays.from_slices(np.where(missing, predicted, stack), values), 0
    stack, widest = fill_gaps(instrument.sampling, stack, missing)
    return arrays.from_slices(stack, values), widest
