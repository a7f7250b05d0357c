"""What `estimate_error` returns, and how it prints and plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._core.arrays import Element, array_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class ErrorEstimate:
    """What `estimate_error` returns. It prints as a report.

    Attributes
    ----------
    image : element of `op.domain`
        The image that `reconstruct` gives.
    error : float
        Its expected relative error over the whole region, 0.05 for 5%.
    map : element of `op.domain`
        The expected size of each pixel's error, in the image's unit.
    """

    image: Element
    error: float
    map: Element
    _trials: int = 0
    _doubt: str = ""  # why the estimate is only a lower bound, if it is

    def plot(self, *, slice: int | None = None) -> Figure:
        """Draw the image beside the map of its expected error.

        `slice` is the slice of a volume to show; by default the middle one.
        """
        from .._report.plots import draw_estimate

        return draw_estimate(self.image, self.map, self.error, slice)

    def __repr__(self) -> str:
        caveat = "This assumes that the geometry is right."
        if self._doubt:
            caveat = f"This is only a lower bound, since {self._doubt}."
        return (
            f"estimated error: {self.error:.1%} (from {self._trials} simulated scans)\n"
            f"largest error expected in a pixel: {np.nanmax(array_of(self.map)):.3g}\n{caveat}"
        )
