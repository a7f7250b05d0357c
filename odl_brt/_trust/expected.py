"""The one estimator of an image's error, for warnings and for `estimate_error`.

An image errs by its distance from the stand-in, by the stand-in's own error, and by what lies where
no ray can see. None of these needs the method, so a user's own solver is judged like ours.
"""

from collections.abc import Iterable

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, norm
from .._core.progress import progress_bar
from .._geometry.grids import PixelGrid
from .._geometry.region import Region
from .._methods.problem import Problem
from .._operators.instrument import Instrument
from .._scan.noise import typical_deviation
from .stand_in import Prior, StandIns, Trial, extended

# TV's stand-in is simpler than the object, and so is recovered more easily, by about this factor.
_SIMPLER = 1.3
# Tikhonov's has lost detail only as far as it errs. From this error on, it is as simple as TV's.
_DETAIL_LOST = 0.15
# Of what lies in directions that no ray sees, about this share is guessed wrongly.
_GUESSED = 0.7
# The seen part's level is taken from a band this share of the image wide.
_BAND = 0.1
# The unseen part is level if what differs from that has less than this share of its power.
_LEVEL = 0.03
# Averaging many rays lowers their noise. So however noisy they are, a part counts as unseen only if
# it is nearly dark, with less than this share of the usual response.
_NEARLY_DARK = 0.05
# The map of the error is blurred by this many pixels, since one simulation is grainy.
_MAP_BLUR = 0.7


class Expectation:
    """What a scan lets one expect of any image on the operator's pixels.

    `error` is that of the method `prior`, and `unseen` is the part of it that no simulation shows.
    `has_known_extent` tells that the scan shows how far the object reaches, as counts do.
    """

    def __init__(
        self,
        instrument: Instrument,
        stand_in: StandIns,
        prior: Prior,
        trials: Iterable[Trial],
        *,
        has_known_extent: bool,
    ) -> None:
        self._pixels = pixels = PixelGrid.of(instrument.op.domain)
        # Images are compared on the user's pixels, unless the stand-in cannot resolve those.
        problem, region = stand_in.problem, instrument.region
        has_all_rays = problem.instrument.stack_shape == instrument.stack_shape
        sides = stand_in.grid.sides if has_all_rays else problem.grid.sides
        shape = np.ceil(np.multiply(pixels.sides, pixels.shape) / sides - 1e-9).astype(int)
        self._grid = grid = pixels.rescaled(tuple(np.minimum(pixels.shape, shape).tolist()))
        self._inside = (region.distance(grid.points()) < 0)[..., None]
        self._image = self._compared(stand_in, stand_in.image(prior))
        size = norm(self._image)
        simulated, squares = self._simulated(stand_in, prior, trials)
        # What the rays never see is missing from the stand-in too, so no simulation shows it.
        at_risk = self._guessed(region, has_known_extent)
        if region.may_be_exceeded and not has_known_extent and stand_in.allowed is None:
            at_risk = at_risk + self._beyond(region)
        if instrument.noise_model.grows_with_signal:
            hidden = _GUESSED * swallowed(problem, stand_in.image(prior), stand_in.misfit)
            at_risk = np.maximum(at_risk, problem.grid.resample(hidden**2, grid))
        self._squares = squares * (simulated * size) ** 2 / (squares.sum() or 1) + at_risk
        self.unseen = float(np.sqrt(at_risk.sum()) / (size or 1))
        self.error = float(np.hypot(simulated, self.unseen))

    def _compared(self, stand_in: StandIns, image: Array) -> Array:
        return stand_in.grid.resample(image, self._grid) * self._inside

    def _simulated(
        self, stand_in: StandIns, prior: Prior, trials: Iterable[Trial]
    ) -> tuple[float, Array]:
        """Return the relative error that the trials show, and where its squares lie."""
        grid, errors, squares = self._grid, [], np.zeros(1)
        has_rays = stand_in.problem.scan.weight_stack.any(axis=(0, 1, 2))
        with progress_bar("Estimating the error", None, "scan") as bar:
            for motion, truth, found in trials:
                error = self._compared(stand_in, found - truth) * has_rays
                share = norm(error) / (norm(self._compared(stand_in, truth)) or np.inf)
                lost = 1 if prior == "tv" else min(share / _DETAIL_LOST, 1)
                errors.append(share * (1 + (_SIMPLER - 1) * lost))
                # Some errors go with the object and some with the rays, so small turns say most.
                moved_back = grid.sample(error**2, motion(grid.points())) * self._inside
                squares = squares + moved_back / (1 + np.angle(motion.turn) ** 2)
                bar.update()
        return float(np.sqrt(np.mean(np.square(errors)))), squares

    def _beyond(self, region: Region) -> Array:
        """Return each pixel's squared error, if the object goes on beyond the region as it ends."""
        within = region.distance(self._grid.points()) < -max(self._grid.sides)
        return (_GUESSED * extended(self._image, within) * ~self._inside) ** 2

    def _guessed(self, region: Region, has_known_extent: bool) -> Array:
        """Return each pixel's squared error from the edges that no ray sees."""
        unseen = region.unseen_share(self._grid.points())[..., None] * self._inside
        at_risk = _at_risk(self._image, unseen)
        if not has_known_extent:  # a level may end anywhere in the unseen part, and fit as well
            return at_risk
        # A level that goes on unchanged from the seen part, and fits the data, is no guess.
        level = _level_beside(self._image, unseen, self._inside) * (unseen < 1)
        changes = _at_risk(self._image - level, unseen)
        return changes if changes.sum() < _LEVEL * at_risk.sum() else at_risk

    def of(self, image: Array) -> tuple[float, Array]:
        """Return the error of ``[x, y, slice]``, and its map. Slices of NaN have no error."""
        grid, pixels = self._grid, self._pixels
        valid = np.isfinite(image).any(axis=(0, 1))
        image = np.nan_to_num(image.astype(float))
        coarse, size = pixels.resample(image, grid), norm(self._image * valid) or np.inf
        # Detail finer than the stand-in cannot be judged, but grain shows by being everywhere.
        seen = grid.resample(self._inside * valid * 1.0, pixels) > 0
        grain = typical_deviation((image - grid.resample(coarse, pixels))[seen] ** 2)
        apart = ((coarse - self._image) ** 2 + grain**2) * self._inside * valid
        # The two errors overlap, since an image may be right where the stand-in is not. Their
        # squares are therefore added as vectors at right angles.
        error = np.sqrt(np.hypot(apart.sum() / size**2, self.error**2))
        squares = scipy.ndimage.gaussian_filter(
            apart + self._squares * valid, _MAP_BLUR, axes=(0, 1)
        )
        squares *= (error * norm(self._image * valid)) ** 2 / (np.sum(squares * self._inside) or 1)
        sizes = np.where(valid, np.sqrt(grid.resample(squares, pixels)), np.nan)
        return float(error), sizes


def _at_risk(image: Array, unseen: Array) -> Array:
    """Return each pixel's squared error from the directions of edge that no ray sees there."""
    mass = np.abs(image)
    # Empty space beside an object pins it down, since nothing there can be negative.
    filled = np.sum(unseen * mass) ** 2 / (np.sum(unseen * mass**2) * unseen.sum() or 1)
    guessed = np.where(unseen < 1, min(filled / mass.shape[2], _GUESSED**2), _GUESSED**2)
    return guessed * unseen * mass**2


def _level_beside(image: Array, unseen: Array, inside: Array) -> Array:
    """Return each slice's typical value in the band of seen pixels beside the unseen ones."""
    is_unseen = unseen[..., 0] > 0
    near = scipy.ndimage.distance_transform_edt(~is_unseen) < _BAND * max(is_unseen.shape)
    band = near & ~is_unseen & inside[..., 0]
    return np.median(image[band], axis=0) if band.any() else np.zeros(1)


def swallowed(problem: Problem, image: Array, noise: float) -> Array:
    """Return a guess at the part of the object whose light drowns in this relative noise.

    It is ``[x, y, slice]`` on the problem's own pixels. `image` may lie on finer ones.
    """
    backproject, rows = problem.maps_on(problem.grid)[1], np.sqrt(problem.scan.weight_stack)
    # The back-projection of random signs has each pixel's squared response as its variance.
    rng, shape = np.random.default_rng(0), (*problem.grid.shape, -1)
    probes = (backproject((rows * rng.choice([-1, 1], rows.shape)).astype("f4")) for _ in range(4))
    squares = sum(probe.reshape(shape).astype(float) ** 2 for probe in probes)
    response = np.sqrt(scipy.ndimage.uniform_filter(squares, 3, axes=(0, 1)).clip(0))
    mass = np.abs(problem.grid.rescaled(image.shape[:2]).resample(image, problem.grid))
    is_dim = response < min(noise, _NEARLY_DARK) * np.sum(mass * response) / (mass.sum() or 1)
    is_dim &= problem.region.is_stable(problem.grid.points())[..., None] & rows.any(axis=(0, 1, 2))
    # The image may be empty there for lack of light. The object is likelier to go on as elsewhere.
    return is_dim * np.maximum(mass, np.median(mass[mass >= mass.mean()]))
