"""What all solvers share: the checks before, and the record after."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, Element, as_values, checked_weights, norm, require_finite
from .._operators.base import weight_slices

Callback = Callable[[Element], object] | None


@dataclass(frozen=True)
class Result:
    """What a solver did.

    Attributes
    ----------
    parameter : float, int or array
        The rank, alpha, filter cutoff, smoothing or iteration count that regularised the image.
    residual : float
        ``||op(x) - rhs|| / ||rhs||``, weighted if the rays were.
    iterations : int
        How often the callback was due; 1 for a direct method.
    """

    parameter: float | Array
    residual: float
    iterations: int


# Cleared by callers that drop the `Result`: for a quick method, its residual is the dearer part.
wants_residual: ContextVar[bool] = ContextVar("wants_residual", default=True)


class Scan:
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

    def residual(self, image: Array) -> float:
        """Return an image's relative, weighted residual."""
        rows = 1.0 if self.weights is None else np.sqrt(self.weights)
        misfit = self.op(self.op.domain.element(image)).asarray() - self.values
        return norm(rows * misfit) / (norm(rows * self.values) or 1)

    def finish(
        self,
        x: Element,
        image: Array,
        parameter: Any,
        callback: Callback,
        residual: float = np.nan,
    ) -> Result:
        """Fill `x` with the image of a direct method, whose residual may be known already."""
        if np.isnan(residual) and wants_residual.get():
            residual = self.residual(image.astype(x.dtype, copy=False))
        np.copyto(x.asarray(), image)
        if callback is not None:
            callback(x)
        return Result(parameter, residual, 1)


def check_call(op: Any, x: Element, callback: Callback) -> None:
    """Refuse an `x` that cannot be filled, or a callback that cannot be called."""
    if x not in op.domain:
        raise TypeError(
            f"`x` must be an element of `op.domain`, such as `op.domain.zero()`; got "
            f"{getattr(x, 'space', type(x).__name__)}."
        )
    if not x.asarray().flags.writeable:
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
                f"`noise={noise}` serves to choose `{name}`, but `{name}={value}` is given too. "
                "Leave one of them out."
            )
    return checks.fraction("noise", noise)
