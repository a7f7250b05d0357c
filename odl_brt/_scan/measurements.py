"""What all solvers share: their checked input, and the record that they return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage

from .._core import validate
from .._core.arrays import (
    Array,
    Element,
    array_of,
    as_values,
    checked_weights,
    dtype_of,
    from_slices,
    norm,
    require_finite,
)
from .._core.messages import arg
from .._geometry.base import layout_of
from .._operators.base import SliceOperator, slices_of, weight_slices
from .gaps import fill_gaps
from .noise import noise_level

Callback = Callable[[Element], object] | None


@dataclass(frozen=True)
class Result:
    """What a solver did.

    Attributes
    ----------
    parameter : float, int or array
        The rank, alpha, filter cutoff, smoothing or iteration count that regularised the image.
    residual : float
        The norm of the fitted model's misfit over that of `rhs`, weighted if the rays were. TV fits
        finer pixels, and TSVD and Tikhonov in a disc fit rings, so this may be less than the
        residual of ``op(x)``.
    iterations : int
        The number of iterations; 1 for a direct method.
    converged : bool
        False if an iteration reached its cap, `niter` included, before its own criterion was met.
    """

    parameter: float | Array
    residual: float
    iterations: int
    converged: bool = True

    def __repr__(self) -> str:
        return (
            f"Result(parameter={format_parameter(self.parameter)}, residual={self.residual:.3g}, "
            f"iterations={self.iterations}, converged={self.converged})"
        )


def format_parameter(parameter: float | Array) -> str:
    """Return a number in short, or the span of the ranks of all modes."""
    if isinstance(parameter, np.ndarray) and parameter.ndim:
        return f"{parameter.min()}..{parameter.max()}"
    return str(parameter) if isinstance(parameter, int) else f"{parameter:.3g}"


class Measurements:
    """A solver's data, checked. Rays of weight zero hold zero, whatever the user gave."""

    def __init__(self, op: Any, rhs: Any, weights: Any) -> None:
        self.op, self.values = op, as_values("rhs", rhs, op.range)
        self.weights = None if weights is None else checked_weights(weights, op.range.shape)
        if self.weights is not None and self.weights.min() == 1:
            self.weights = None
        if self.weights is not None:
            self.values = np.where(self.weights > 0, self.values, 0)
        remedy = "To leave those rays out, pass `weights=np.isfinite(rhs)`."
        require_finite("rhs", self.values, remedy)

    @property
    def is_mask(self) -> bool:
        """Whether all rays that are used have the same weight."""
        return self.weights is None or bool(np.all((self.weights == 0) | (self.weights == 1)))

    @property
    def weight_slices(self) -> Array:
        """The weights, laid out as `slices_of` lays out the data."""
        weights = np.ones(self.values.shape) if self.weights is None else self.weights
        return weight_slices(self.op, weights)

    @property
    def missing(self) -> Array:
        """The rays that are left out, likewise."""
        return np.array(False) if self.weights is None else self.weight_slices == 0

    def share(self, rays: Array) -> float:
        """Return the weighted norm of some rays over that of the data."""
        rows = 1.0 if self.weights is None else np.sqrt(self.weights)
        return norm(rows * rays) / (norm(rows * self.values) or 1)

    def residual(self, image: Array) -> float:
        """Return an image's relative, weighted residual."""
        return self.share(
            array_of(self.op(self.op.domain.element(np.nan_to_num(image)))) - self.values
        )

    def pixel_error(self, image: Array) -> float:
        """Return the residual that the size of the pixels alone causes: a blur of half of one."""
        detail = image - scipy.ndimage.gaussian_filter(image, 0.5, axes=(0, 1))
        return self.share(array_of(self.op(detail.astype(dtype_of(self.op.domain)))))

    @property
    def vertices(self) -> tuple[Array, int]:
        """The rays' positions along the last axis, or the one before the slices; and that axis."""
        shape, image = self.values.shape, self.op.domain.shape
        axis = len(shape) - 1 - (len(image) == 3 and shape[1:][-1:] == image[2:])
        positions = getattr(getattr(self.op, "geometry", None), "vertex_positions", ())
        return np.asarray(
            positions if len(positions) == shape[axis] else range(shape[axis]), float
        ), axis

    def noise_level(self, noise: float | None = None) -> float:
        """Return the data's relative noise: estimated, or `noise` but for sampling error."""
        parts = np.stack([self.values.real, self.values.imag][: 1 + self.op.range.is_complex], -1)
        weights = np.ones(1) if self.weights is None else self.weights[..., None]
        values = np.where(weights > 0, parts.astype(float), np.nan)
        return noise_level(values, *self.vertices, noise, weights)

    def interpolated(self) -> Array:
        """Return the data with the rays that are left out filled in from their neighbours."""
        return interpolate_rays(self.op, self.values, self.missing)[0]

    def has_data(self, shape: tuple[int, ...]) -> Array:
        """Tell, for each slice of an image, whether it has any ray."""
        if self.weights is None or len(shape) < 3 or self.weights.shape[-1] != shape[2]:
            return np.array(True)
        return np.asarray(self.weights.reshape(-1, shape[2]).any(axis=0))

    def mark_empty_slices(self, x: Element) -> None:
        """Put NaN in the slices that have no ray, lest they pass for empty."""
        if isinstance(self.op, SliceOperator):
            array_of(x)[..., ~self.has_data(x.shape)] = np.nan

    def finish(self, x: Element, image: Array, callback: Callback, result: Result) -> Result:
        """Fill `x` with the image of a direct method."""
        np.copyto(array_of(x), image)
        self.mark_empty_slices(x)
        if callback is not None:
            callback(x)
        return result


def interpolate_rays(op: Any, values: Array, missing: Array) -> tuple[Array, float]:
    """Return data of `op` without gaps, and the widest gap. `missing` is laid out as slices."""
    stack, widest = fill_gaps(layout_of(op.geometry), slices_of(op, values), missing)
    return from_slices(stack, values.shape, values.dtype), widest


def check_call(op: Any, x: Element, callback: Callback) -> None:
    """Refuse an `x` that cannot be filled, or a callback that cannot be called."""
    if x not in op.domain:
        raise TypeError(
            f"`x` must be an element of `op.domain`, such as `op.domain.zero()`; got "
            f"{getattr(x, 'space', type(x).__name__)}."
        )
    if str(getattr(x.space, "device", "cpu")) != "cpu":
        raise ValueError(
            f"The solvers work on the CPU; got a space on {x.space.device}. Leave `device` out."
        )
    if not array_of(x).flags.writeable:
        raise ValueError("`x` is read-only, so it cannot be filled. Pass `op.domain.zero()`.")
    if callback is not None and not callable(callback):
        raise TypeError(f"`callback` must be a function of the image; got {callback!r:.60}.")


def checked_noise(noise: float | None, **explicit: object) -> float | None:
    """Return the noise level, which has no use beside an explicit parameter."""
    if noise is None:
        return None
    for name, value in explicit.items():
        if value is not None:
            raise ValueError(
                f"{arg('noise', noise)} serves to choose {arg(name)}, but {arg(name, value)} is "
                "given too. Leave one of them out."
            )
    return validate.fraction("noise", noise)
