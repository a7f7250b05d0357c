"""What a small change of each kind of setting does to the rays."""

import numpy as np

from .._core.arrays import Array
from .._operators.instrument import Setting, instrument_of
from .reduced import QuickFit


def corrected(values: Array, setting: Setting, size: float, last: QuickFit | None) -> Array:
    """Take a fault out of a stack, unless it is the operator's. A drift needs the `last` image."""
    if setting.kind in ("gains", "fading"):
        return values * np.exp(-size * _pattern(setting, values))
    if setting.kind == "constants":
        return values - size * _pattern(setting, values)
    if setting.kind == "drift" and last is not None:
        return values - effect(setting, last, size)
    return values


def effect(setting: Setting, fit: QuickFit, size: float) -> Array:
    """Return what a small change of a setting would add to the rays of a fit's image."""
    problem, rays = fit.problem, fit.rays
    if setting.kind in ("gains", "fading", "constants"):
        return size * _pattern(setting, rays) * (1 if setting.kind == "constants" else rays)
    if setting.kind == "drift":
        axis = "xy".index(setting.name)
        slope = np.gradient(fit.image, fit.grid.sides[axis], axis=axis).astype("f4")
        moved = problem.maps_on(fit.grid)[0](slope).reshape(rays.shape)
        return -size * _pattern(setting, rays) * moved
    # A difference to one side would hold a blur too, which the penalty's own residual resembles.
    above, below = (
        instrument_of(problem.instrument.adjusted({setting.name: side * size})).maps_on(fit.grid)[0]
        for side in (1, -1)
    )
    image = fit.image.astype("f4")
    return (above(image) - below(image)).reshape(rays.shape) / 2


def _pattern(setting: Setting, stack: Array) -> Array:
    """Return how strongly a setting acts on each ray: on one detector, or growing with time."""
    if setting.detector is None:
        return np.linspace(-0.5, 0.5, stack.shape[1])[:, None, None]
    own = np.arange(len(stack))[:, None, None, None] == setting.detector
    # A gain that all detectors share only scales the image.
    return own - (setting.kind == "gains") / len(stack)
