"""What all solvers share: the checks of their arguments, and the record that they return."""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Operator, Values, array_of
from .._core.messages import arg
from .._operators.base import require_linear
from .._operators.combined import joined, joined_values
from .._scan.measurements import Measurements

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

    def __eq__(self, other: object) -> bool:
        # The ranks of all modes are an array, which the dataclass's own test cannot compare.
        return isinstance(other, Result) and all(map(np.array_equal, astuple(self), astuple(other)))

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


def finish(scan: Measurements, x: Element, image: Array, callback: Callback) -> None:
    """Fill `x` with the image of a direct method."""
    np.copyto(array_of(x), image)
    scan.mark_empty_slices(x)
    if callback is not None:
        callback(x)


def checked_scan(
    op: Operator, x: Element, rhs: Values, weights: Values | None, callback: Callback
) -> Measurements:
    """Return a solver's data, after checking the rest of its call."""
    op = joined(op)
    require_linear(op)
    if x not in op.domain:
        raise TypeError(
            f"`x` must be an element of `op.domain`, such as `op.domain.zero()`; got "
            f"{getattr(x, 'space', type(x).__name__)}."
        )
    if str(getattr(x.space, "device", "cpu")) != "cpu":
        raise ValueError(f"The solvers need a space on the CPU; got device={x.space.device}.")
    if not array_of(x).flags.writeable:
        raise ValueError("`x` is read-only, so it cannot be filled. Pass `op.domain.zero()`.")
    if callback is not None and not callable(callback):
        raise TypeError(f"`callback` must be a function of the image; got {callback!r:.60}.")
    return Measurements(op, joined_values(op, "rhs", rhs), joined_values(op, "weights", weights))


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
