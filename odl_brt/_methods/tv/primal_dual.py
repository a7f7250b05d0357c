"""Minimising total variation by a preconditioned primal-dual iteration, in single precision.

Each iteration projects once and back-projects once, and takes several cheap steps on the penalty.
Where beams come from many directions, the data's step is a ramp filter along the vertices, as in
filtered back-projection, so that fine detail converges as fast as coarse.
"""

import math
from collections.abc import Callable
from functools import cache, partial, reduce

import numpy as np
import scipy.fft
import scipy.ndimage

from ..._core.arrays import Array
from ..._core.memory import require_memory
from ..._core.messages import arg
from ..._core.threads import THREADED_VALUES, blocks, num_threads, parallel_map
from ..._scan.gaps import THIN_GAP
from ..._scan.measurements import interpolated
from ..problem import Problem
from .steps import ascend, descend, give_slack, length, relax

# These three set the speed of convergence, and not its limit.
_PENALTY_STEPS, _RELAXATION, _BALANCE = 4, 1.7, 3.0
# The share of the step's stability bound that goes to the rays' slack.
_SLACK_SHARE = 0.25
_STRIDE = 10
_WORKING_COPIES = 16
# Up to this many vertices, a matrix gives the cosine transform sooner than an FFT does.
_FEW_VERTICES = 48

State = tuple[Array, Array, Array, float]


class Minimiser:
    """The iteration on a grid `oversample` times finer. It resumes with any alpha and weights.

    If the object's outline is known, the image is a level times the share of each pixel inside it.
    Only the level is penalised, so the outer edge stays sharp and costs nothing. That matters for
    differences between detectors, which barely fix the object's mean value. An object that fades
    out is merely held to its outline, so that the penalty draws its faint rim to zero.
    """

    def __init__(
        self,
        problem: Problem,
        oversample: int,
        allowed: Array | None,
        nonnegative: bool,
        ramp: bool = True,
    ) -> None:
        self._problem, self._fine, space = problem, oversample, problem.space
        self._constraints = allowed, nonnegative
        nx, ny = (oversample * size for size in space.shape[:2])
        shape = math.prod(space.shape[2:]), nx, ny
        remedy = f"Lower {arg('oversample')}, or use fewer pixels or slices at a time."
        require_memory(f"TV on {shape} pixels", 4 * _WORKING_COPIES * math.prod(shape), remedy)
        self.grid = grid = problem.grid.rescaled((nx, ny))
        self._project, self._backproject = problem.maps_on(grid)
        self._view = problem.in_view(grid).astype(np.float32)
        self._fill: Array | None = None
        is_free = np.array(True) if allowed is None else self._refined(allowed) > 0
        outline = problem.instrument.outline
        if outline is not None:
            fill = np.moveaxis(outline.fill(grid), -1, 0)
            if outline.fades:
                is_free = is_free & (fill > 0)
            else:
                self._fill = fill.astype(np.float32, order="C")
                self._view *= fill.any(axis=0)
        free = np.where(is_free, np.inf, 0 * self._view)
        bounds = [np.zeros(free.shape) if nonnegative else -free, free]
        self._bounds = np.array(bounds, np.float32).reshape(2, -1, nx, ny)

        # Thin slices are measured apart, so they are tied no tighter than neighbouring pixels are.
        thickness = max(space.cell_sides[-1], min(problem.grid.sides))
        sides = np.array([thickness, *grid.sides]) / min(grid.sides)
        rates = np.array([shape[0] > 1, 1, 1]) / sides
        self._rates = np.array([rates, rates * 0.96 / (4 * rates @ rates)], np.float32)
        self._dual = np.zeros((2 + (shape[0] > 1), *np.add(shape, 1)), np.float32)
        self._limit, threads = 0.0, num_threads() if math.prod(shape) >= THREADED_VALUES else 1
        self._bands = [(b.start, b.stop, np.zeros(ny, "f4")) for b in blocks(nx, -(-nx // threads))]
        # Finer pixels are shorter, which makes the map smaller by the same factor.
        self._scale = np.float32(oversample / problem.size)
        sampling, data = problem.instrument.sampling, problem.scan.values
        if sampling is not None:  # the ramp filter mixes missing rays into their neighbours
            data = interpolated(problem.op, data, problem.scan.weights)[0]
        factor = oversample / (problem.size * problem.unit)
        self._data = (data.astype(float) * factor).astype("f4")
        self._ramp: Array | None = None
        if ramp and sampling is not None and not sampling.parallel_beams:
            count, axes_after = sampling.vertices.size, space.ndim - 2
            self._ramp = (
                (np.arange(1, count + 1) / count).astype("f4").reshape(-1, *[1] * axes_after)
            )
        # Without the filter, a change takes about this many iterations to cross the image.
        self.stride = _STRIDE if self._ramp is not None else max(nx // 2, ny // 2, 2 * _STRIDE)
        self._steps = 0
        self._force, self._slack = np.zeros((2, *self._data.shape), np.float32)
        self.weigh(problem.weights)

        self.start_from(np.moveaxis(np.broadcast_to(self._view * (free > 0), shape), 0, -1))
        self._squared_norm = self._gain(self._image, self._spectrum(self._rays)) or 1.0
        self.fit_level()
        if sampling is not None and not problem.weights.all():
            # Interpolation across a wide gap is far off, and would slow the iteration down.
            missing = problem.scan.missing
            width = 2 * THIN_GAP + 1
            wide = scipy.ndimage.grey_opening(missing, (1, width, width, 1)).reshape(data.shape)
            self._data[wide] = self._rays[wide]

    def on_plain_pixels(self) -> "Minimiser":
        """Return the same iteration without oversampling."""
        return self if self._fine == 1 else Minimiser(self._problem, 1, *self._constraints)

    def state(self) -> State:
        """Return what `resume` needs, in terms that do not depend on the oversampling."""
        fine = self._fine
        dual = self._dual[..., ::fine, ::fine] / np.float32(self._limit)
        return self._pooled(self._latest), dual, self._force / fine, self._squared_norm

    def resume(self, state: State) -> None:
        """Go on from the `state` of an iteration on plain pixels."""
        image, dual, force, squared_norm = state
        self.start_from(image)
        self._dual[:, 1:, 1:, 1:] = dual[:, 1:, 1:, 1:].repeat(self._fine, 2).repeat(self._fine, 3)
        # No difference is taken out of the view, so nothing may flow there.
        self._dual[0, 1:, 1:, 1:] *= self._view * np.pad(self._view[1:], ((0, 1), (0, 0)))
        self._dual[1, 1:, 1:, 1:] *= self._view * np.pad(self._view[:, 1:], ((0, 0), (0, 1)))
        self._dual[2:, 1:, 1:, 1:] *= self._view
        self._limit, self._force, self._squared_norm = 1.0, force * self._fine, squared_norm

    def weigh(self, weights: Array) -> None:
        """Set the rays' weights, of which the largest is 1."""
        self._weights = None if weights.min() == 1 else weights.astype("f4", order="C")
        self._slack *= weights < 1

    def start_from(self, image: Array) -> None:
        """Go on from a scaled image, on the problem's own pixels or on the finer ones."""
        self._image = self._latest = self._refined(image).astype(np.float32, order="C")
        self._rays = self._latest_rays = self._forward(self._image)

    def fit_level(self) -> None:
        """Scale the starting image to the data, which the iteration is slow to do."""
        weighted = self._problem.weights * self._rays
        level = np.float32(np.sum(weighted * self._data) / (np.sum(weighted * self._rays) or 1))
        self._image *= level
        self._rays *= level

    @property
    def image(self) -> Array:
        """The latest image, on the problem's own pixels."""
        return self._pooled(self._filled(self._latest))

    @property
    def fine_image(self) -> Array:
        """The latest image as ``[x, y, slice]``, on the finer pixels and in the user's units."""
        return np.moveaxis(self._filled(self._latest), 0, -1).astype(float) * self._problem.unit

    @property
    def misfit(self) -> Array:
        """The latest image's rays less the data, as a stack in the user's units."""
        problem, misfit = self._problem, (self._latest_rays - self._data).astype(float)
        return problem.instrument.stack(misfit) * (problem.size * problem.unit / self._fine)

    @property
    def residual(self) -> float:
        """The latest image's relative, weighted residual."""
        return self._problem.scan.share(self.misfit.reshape(self._data.shape))

    def run(self, alpha: float, count: int, callback: Callable | None = None) -> Array:
        """Iterate, and return the rays less the data, averaged over the later half's swings."""
        strength = alpha * max(self._view.shape)
        # The dual variables shrink with the penalty, so the primal step grows to balance them.
        tau = min(_BALANCE / math.sqrt(strength), max(self._view.shape))
        limit = tau * strength
        self._dual *= np.float32(limit / self._limit if self._limit else 0)
        self._limit = limit
        rays = np.zeros_like(self._data)
        for index in range(count):
            self._step(np.float32(tau), np.float32(limit))
            if index >= count // 2:
                rays += self._latest_rays
            if callback is not None:
                callback(self)
        return (rays / (count - count // 2) - self._data) / self._fine

    def _step(self, tau: np.float32, limit: np.float32) -> None:
        force = self._spectrum(self._force, inverse=True)
        pull = self._backproject(force).reshape(*self._view.shape, -1).transpose(2, 0, 1)
        target = np.multiply(self._filled(pull), -tau * self._scale, order="C")
        target += self._image
        self._latest = self._denoise(target, limit)
        self._latest_rays = self._forward(self._latest)
        # An underestimated norm makes the step that shows it grow, so it is found out in time.
        if self._steps < _STRIDE or self._steps % 3 == 0:
            moved, rays_moved = self._latest - self._image, self._latest_rays - self._rays
            if length(moved) > 1e-5 * length(self._image):
                gain = self._gain(moved, self._spectrum(rays_moved))
                self._squared_norm = max(self._squared_norm, gain)
        self._steps += 1
        sigma, relaxation = 1 / (float(tau) * self._squared_norm), np.float32(_RELAXATION)

        excess = 2 * self._latest_rays
        excess -= self._rays
        excess -= self._data
        if self._weights is not None and self._ramp is not None:
            step = np.float32(_SLACK_SHARE / (1 - _SLACK_SHARE) / sigma)
            sigma *= 1 - _SLACK_SHARE
            flat = (array.reshape(-1) for array in (self._weights, force, self._slack, excess))
            give_slack(*flat, step, relaxation)
        steps = np.float32(sigma) * (1 if self._ramp is None else self._ramp)
        # Without the filter, each ray can simply be given its weight.
        weights = self._weights if self._weights is not None and self._ramp is None else 1
        excess = weights * self._spectrum(excess)
        excess -= self._force
        excess *= relaxation * steps / (weights + steps)
        self._force += excess
        relax(self._image.reshape(-1), self._latest.reshape(-1), relaxation)
        relax(self._rays.reshape(-1), self._latest_rays.reshape(-1), relaxation)

    def _denoise(self, target: Array, limit: np.float32) -> Array:
        """Take projected gradient steps on the dual of ``|u - target|^2 / 2 + limit TV(u)``."""
        image, (down, up), bands = np.empty_like(target), self._rates, self._bands
        dual = (self._dual[0], self._dual[1]), self._dual[2] if len(image) > 1 else None
        for step in range(_PENALTY_STEPS + 1):
            if step:
                parallel_map(partial(ascend, image, *dual, self._view, up, limit), bands)
            parallel_map(partial(descend, target, *dual, self._bounds, down, image), bands)
        return image

    def _gain(self, image: Array, spectrum: Array) -> float:
        """Return a lower bound on the preconditioned map's squared norm, with a margin."""
        weighted = spectrum if self._ramp is None else np.sqrt(self._ramp) * spectrum
        return 1.15 * (length(weighted) / (length(image) or 1)) ** 2

    def _spectrum(self, data: Array, *, inverse: bool = False) -> Array:
        if self._ramp is None:
            return data
        if self._ramp.ndim == 1 and self._ramp.size <= _FEW_VERTICES:
            return data @ (_cosines(self._ramp.size).T if inverse else _cosines(self._ramp.size))
        workers = 1 if data.size < THREADED_VALUES else num_threads()
        transform = scipy.fft.idct if inverse else scipy.fft.dct
        return transform(data, axis=-self._ramp.ndim, norm="ortho", workers=workers)

    def _forward(self, image: Array) -> Array:
        rays = self._project(self._filled(image).transpose(1, 2, 0)).reshape(self._data.shape)
        return np.multiply(rays, self._scale, order="C")

    def _filled(self, image: Array) -> Array:
        return image if self._fill is None else image * self._fill

    def _pooled(self, image: Array) -> Array:
        fine = self._fine
        parts = (image[:, i::fine, j::fine] for i in range(fine) for j in range(fine))
        means = np.moveaxis(reduce(np.add, parts) / fine**2, 0, -1)
        return means.reshape(self._problem.space.shape)

    def _refined(self, image: Array) -> Array:
        planes = np.moveaxis(image.reshape(*image.shape[:2], -1), -1, 0)
        factor = self.grid.shape[0] // len(image)
        return planes.repeat(factor, axis=1).repeat(factor, axis=2)


@cache
def _cosines(count: int) -> Array:
    return scipy.fft.dct(np.eye(count, dtype="f4"), norm="ortho")
