"""What all solvers share: the checks before, and the record after."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._core import checks
from .._core.arrays import Array, Element

Callback = Callable[[Element], object] | None


@dataclass(frozen=True)
class Result:
    """What a solver did.

    Attributes
    ----------
    parameter
        The rank, alpha, filter cutoff or iteration count that regularised the image.
    residual : float
        ``||op(x) - rhs|| / ||rhs||``, weighted if the rays were.
    iterations : int
        How often the callback was due; 1 for a direct method.
    """

    parameter: float | Array
    residual: float
    iterations: int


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
