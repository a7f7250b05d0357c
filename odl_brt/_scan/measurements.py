"""Data and their weights, checked against an operator."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.ndimage

from .._core import arrays
from .._core.arrays import Array, Element, applied, array_of, as_values, checked_weights, norm
from .._operators.instrument import instrument_of
from .gaps import fill_gaps
from .noise import is_signed, noise_level


class Measurements:
    """A solver's data. Rays of weight zero hold zero, whatever the user gave.

    `weights` is None if all rays count alike. A *stack* is ``[detector, source, vertex, slice]``.
    """

    def __init__(self, op: Any, rhs: Any, weights: Any) -> None:
        self.op, self.values = op, as_values("rhs", rhs, op.range)
        self.instrument = instrument_of(op)
        self.rays = self.instrument.rays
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
        return self.rays.stack(self.values)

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
        weights = np.ones(1) if self.weights is None else self.weight_stack
        values = np.where(weights > 0, self.stack.astype(float), np.nan)
        return noise_level(values, self.rays, noise, weights)

    @cached_property
    def is_signed(self) -> bool:
        """Whether the data alone prove that part of the object is negative."""
        if self.instrument.compares_detectors or self.stack.min() >= 0:
            return False
        return is_signed(self.stack, self.rays, self.noise_level())

    def has_data(self, shape: tuple[int, ...]) -> Array:
        """Tell, for each slice of an image, whether it has any ray."""
        if self.weights is None or len(shape) < 3 or self.weights.shape[-1] != shape[2]:
            return np.array(True)
        return np.asarray(self.weights.reshape(-1, shape[2]).any(axis=0))

    def mark_empty_slices(self, x: Element) -> None:
        """Put NaN in the slices that have no ray, so that they do not pass for empty."""
        if self.instrument.is_known:  # another operator may mix the slices
            array_of(x)[..., ~self.has_data(x.shape)] = np.nan


def fine_detail(image: Array, blur: float = 0.5) -> Array:
    """Return what a blur of so many pixels takes out of each slice."""
    return image - scipy.ndimage.gaussian_filter(image, blur, axes=(0, 1))


def stack_of(op: Any, per_ray: Array) -> Array:
    """Return one real value for each ray as a stack that matches the data's, complex or not."""
    return instrument_of(op).rays.stack(per_ray).repeat(1 + op.range.is_complex, axis=-1)


def interpolated(op: Any, values: Array, weights: Array | None) -> tuple[Array, float]:
    """Return data with the rays of weight zero filled in, and the widest gap in steps."""
    if weights is None:
        return values, 0
    rays = instrument_of(op).rays
    stack, widest = fill_gaps(rays, rays.stack(values), stack_of(op, weights == 0))
    return arrays.from_slices(stack, values), widest
