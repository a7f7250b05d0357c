"""Steady changes of the sample during a scan, as settings that a fit can take out of the data."""

from dataclasses import dataclass, field

import numpy as np

from .._core.arrays import Array
from .._operators.settings import FittedImage, Setting


class Fading(Setting):
    """The logarithm of the factor by which the signal grows from the first source to the last."""

    def corrected(self, stack: Array, size: float, last: FittedImage | None) -> Array:
        return stack * np.exp(-size * _times(stack))

    def effect(self, fit: FittedImage, size: float) -> Array:
        return size * _times(fit.rays) * fit.rays


@dataclass(frozen=True)
class Drift(Setting):
    """The distance that the sample moves along an axis of the image meanwhile."""

    axis: int = field(kw_only=True)

    def corrected(self, stack: Array, size: float, last: FittedImage | None) -> Array:
        return stack if last is None else stack - self.effect(last, size)

    def effect(self, fit: FittedImage, size: float) -> Array:
        slope = np.gradient(fit.image, fit.grid.sides[self.axis], axis=self.axis)
        return -size * _times(fit.rays) * fit.projected(slope)


def _times(stack: Array) -> Array:
    """Return when each source was measured, from the middle of the scan, for a scan of length 1."""
    return np.linspace(-0.5, 0.5, stack.shape[1])[:, None, None]
