"""An image's expected error, from simulated scans of a stand-in for the object."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, Element, array_of, dtype_of, norm
from .._core.progress import progress_bar
from .._geometry.grids import PixelGrid
from .._methods.tv.alpha import MOST_FINE_PIXELS
from .._scan.measurements import Measurements
from .stand_in import StandIn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The stand-in is simpler than the object, and so is recovered more easily, by about this factor.
_SIMPLER = 1.15
# A few repeats give a speckled map, so it is blurred by this many pixels.
_BLUR = 0.7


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
    _trials: tuple[float, ...] = ()

    def plot(self, *, slice: int | None = None) -> Figure:
        """Draw the image beside the map of its expected error.

        Parameters
        ----------
        slice : int, optional
            The slice of a volume to show; by default the middle one.
        """
        from .._report.plots import draw_estimate

        return draw_estimate(self.image, self.map, self.error, slice)

    def __repr__(self) -> str:
        low, high = min(self._trials, default=0), max(self._trials, default=0)
        return (
            f"estimated error: {self.error:.1%} ({low:.1%} to {high:.1%} in {len(self._trials)} "
            "simulated scans)\nlargest error expected in a pixel: "
            f"{np.nanmax(array_of(self.map)):.3g}\nThis assumes that the geometry is right, and "
            "that the rays see all of the object."
        )


class Simulation:
    """Simulated scans of a stand-in for the object, on which any number of methods can be tried."""

    def __init__(self, scan: Measurements) -> None:
        self._space, self._grid = scan.op.domain, PixelGrid.of(scan.op.domain)
        self._scored = scan.rays.is_scored(self._grid.points(), max(self._grid.sides))[..., None]
        op = scan.op
        if scan.instrument.finer_pixels_are_cheap:
            # The stand-in covers the whole region, on pixels that suit the rays.
            op = scan.instrument.copy(PixelGrid.covering(scan.rays).space(self._space))
        oversample = 2 if 4 * op.domain.size <= MOST_FINE_PIXELS else 1
        self._stand_in = StandIn(Measurements(op, scan.values, scan.weights), oversample=oversample)
        self._stand_in.try_smooth()

    def estimate(
        self,
        image: Element,
        reconstruct: Callable[[Array], Array],
        repeats: int,
        seed: int,
        noise: Any,
    ) -> ErrorEstimate:
        """Return the estimate for an image, given the function that made it."""
        grid, stand_in, errors = self._grid, self._stand_in, []
        found = array_of(image).reshape(*grid.shape, -1)
        # Slices without data have no image, and no error.
        scored = self._scored * np.isfinite(found)
        expected = stand_in.grid.resample(stand_in.image, grid)
        squares = np.nan_to_num(found - expected) ** 2
        with progress_bar("Estimating the error", repeats, "scan") as bar:
            for trial in stand_in.trials(repeats, seed, noise):
                truth = trial.grid.resample(trial.image, grid)
                error = np.where(scored, reconstruct(trial.data).reshape(truth.shape) - truth, 0)
                errors.append(_SIMPLER * norm(error) / (norm(scored * truth) or np.inf))
                # Some errors go with the object and some with the rays, so small turns say most.
                weight = 2 / (repeats * (1 + np.angle(trial.motion.turn) ** 2))
                squares += weight * grid.sample(error**2, trial.motion(grid.points()))
                bar.update()
        total = float(np.sqrt(np.mean(np.square(errors))))
        sizes = np.sqrt(scipy.ndimage.gaussian_filter(squares, _BLUR, axes=(0, 1)))
        sizes *= total * norm(scored * expected) / (norm(scored * sizes) or 1)
        sizes = np.where(np.isfinite(found), sizes, np.nan).reshape(image.shape)
        return ErrorEstimate(
            image, total, self._space.element(sizes.astype(dtype_of(image))), tuple(errors)
        )
