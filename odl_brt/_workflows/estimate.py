"""How far an image is likely to be from the truth, when nobody has the truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import odl
import scipy.ndimage

from .._core import validate
from .._core.arrays import Array, Element, Values, array_of, dtype_of, norm
from .._core.messages import collecting
from .._core.progress import progress_bar
from .._geometry.base import layout_in
from .._geometry.grids import PixelGrid
from .._methods import METHODS
from .._methods.table import check_options
from .._methods.tv.alpha import MOST_FINE_PIXELS
from .._operators.base import require_linear
from .._operators.transform import BrokenRayTransform, transform_on
from .._scan.measurements import Measurements, Result
from .._trust.stand_in import StandIn
from .diagnose import warn_of_findings
from .metrics import standard_regions
from .reconstruct import warn_of_image
from .solve import Solver, combined_weights, solve, warn_if_cut_short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPEATS = 6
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


def estimate_error(
    op: odl.Operator,
    data: Values,
    method: Solver = "tikhonov",
    *,
    repeats: int = REPEATS,
    seed: int = 0,
    **options: object,
) -> ErrorEstimate:
    """Reconstruct, and estimate the image's error without knowing the truth.

    A total-variation image stands in for the object. It is turned and moved a little, scanned in
    simulation with the noise found in `data`, and reconstructed by the same method. The errors of
    those images give the estimate. It cannot see a wrong geometry that the data still fit, and it
    is too low for an object that reaches beyond the stable radius.

    Parameters
    ----------
    op, data, method, **options
        As for `reconstruct`, on a real space.
    repeats : int
        The number of simulated scans. Each takes about as long as one reconstruction.
    seed : int
        The same seed gives the same estimate.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(48), brt.DiscGeometry(1.2, 72, 48))
    >>> clean = brt.phantoms.paper_combined().transform(op.geometry)
    >>> data = brt.phantoms.add_noise(clean, 0.03, seed=0)
    >>> 0.1 < estimate_error(op, data).error < 0.25
    True
    """
    repeats, seed = validate.integer("repeats", repeats), validate.integer("seed", seed, 0)
    check = validate.flag("check", options.pop("check", True))
    check_options(method, options)
    require_estimable(op)
    scan = warn_of_findings(op, data, options.get("weights"), alone=True) if check else None
    bad = None if scan is None else scan.bad_rays
    image, result = solve(op, data, method, options, bad)
    warn_if_cut_short(method, options, result)
    fitted = Measurements(op, data, combined_weights(bad, options.get("weights"), method))
    if check and not (scan and scan.wrong_model):
        warn_of_image(None, fitted, image, None, result)
    simulation = Simulation(fitted, repeats, seed, options.get("noise"))
    return simulation.estimate(image, repeating(op, method, options, bad, result))


def require_estimable(op: Any) -> None:
    """Refuse an operator for which no stand-in can be found."""
    require_linear(op)
    if op.domain.is_complex:
        raise TypeError(
            f"`op` must act on a real space for an estimate; got {op.domain.dtype}. Estimate the "
            "real and imaginary parts separately."
        )


def repeating(
    op: Any, method: Any, options: Mapping[str, Any], bad: Array | None, result: Result | None
) -> Callable[[Array], Array]:
    """Return the same reconstruction, with the same parameter, as a function of other data."""
    options = {name: value for name, value in options.items() if name != "callback"}
    if result is not None and not callable(method):
        options = options | {"noise": None, METHODS[method].parameter: result.parameter}

    def run(data: Array) -> Array:
        with collecting():  # these data are not the user's, and nor are their warnings
            return array_of(solve(op, data, method, options, bad)[0])

    return run


class Simulation:
    """Simulated scans of a stand-in for the object, on which any number of methods can be tried."""

    def __init__(self, scan: Measurements, repeats: int, seed: int, noise: Any = None) -> None:
        self._space, self._grid = scan.op.domain, PixelGrid.of(scan.op.domain)
        self._arguments = repeats, seed, noise
        op, layout = scan.op, layout_in(scan.op)
        self._scored = standard_regions(self._space, layout)[1][..., None]
        if layout is not None and isinstance(op, BrokenRayTransform):
            # The stand-in covers the whole region, on pixels that suit the rays.
            op = transform_on(PixelGrid.covering(layout).space(self._space), op.geometry)
        oversample = 2 if 4 * op.domain.size <= MOST_FINE_PIXELS else 1
        self._stand_in = StandIn(Measurements(op, scan.values, scan.weights), oversample=oversample)
        self._stand_in.try_smooth()

    def estimate(self, image: Element, reconstruct: Callable[[Array], Array]) -> ErrorEstimate:
        """Return the estimate for an image, given the function that made it."""
        grid, stand_in, errors = self._grid, self._stand_in, []
        found = array_of(image).reshape(*grid.shape, -1)
        # Slices without data have no image, and no error.
        scored = self._scored * np.isfinite(found)
        expected = stand_in.grid.resample(stand_in.image, grid)
        squares, (repeats, *_) = np.nan_to_num(found - expected) ** 2, self._arguments
        with progress_bar("Estimating the error", repeats, "scan") as bar:
            for trial in stand_in.trials(*self._arguments):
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
