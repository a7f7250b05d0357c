"""Tikhonov's problem on pixels, for scans that do not separate into modes."""

import itertools
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator, cg

from ..._core import validate
from ..._core.arrays import Array, from_slices, norm
from ..._core.progress import progress_bar
from ..._core.threads import serial_blas
from ..._direct.support import support_radius, warn_if_outside
from ..._geometry.grids import PixelGrid
from ..._geometry.layout import Layout
from ..._scan.empty_rays import proven_support
from ..._scan.measurements import Measurements, stack_of
from ..holdout import Holdout
from ..problem import Problem
from ..solver import Result

_TOP, _RUNG = 1e-3, 5.0
# The tolerance, as a share of the data's back-projection, and the most steps for each pixel across.
_ON_THE_LADDER, _AT_THE_END = (1e-4, 8), (1e-6, 32)
# Where the rays see little, the residual falls slowly long after the image has settled. It has if
# it changes by this share in as many steps as there are pixels across.
_SETTLED = 2e-3


def solve_on_pixels(
    scan: Measurements,
    alpha: float | None,
    noise: float | None,
    support: float | None,
    memory_limit: float | None,
) -> tuple[Array, Result]:
    """Return the image and the record."""
    op, problem = scan.op, Problem(scan, limit=memory_limit)
    free, layout = problem.in_view(problem.grid), scan.instrument.layout
    if support is not None:
        radius = validate.positive("support", support)
        if layout is not None:
            warn_if_outside(scan.values, layout, support_radius(support, layout))
        free = free & (np.abs(problem.grid.points()) <= radius)
    occupied = free[..., None]
    if support is None and layout is not None:
        occupied = occupied & _occupied(scan, layout, problem.grid)
    with progress_bar("Tikhonov", None, "iteration") as bar, serial_blas():
        solver = _NormalEquations(problem, free, occupied, bar.update)
        alpha = alpha or solver.choose(noise)
        misfit = solver.solve(alpha, problem.weights, *_AT_THE_END)
    image = from_slices(solver.image, np.empty(op.domain.shape, problem.values.dtype))
    residual = norm(np.sqrt(problem.weights) * misfit) / (norm(problem.data) or 1)
    return problem.exported(image), Result(alpha, residual, 1, solver.converged)


def _occupied(scan: Measurements, layout: Layout, grid: PixelGrid) -> Array:
    """Return, as ``[x, y, slice]``, where the rays leave room for the object."""
    planes = (
        np.moveaxis(stack, -1, 0) for stack in (scan.stack.astype(float), scan.weight_stack > 0)
    )
    found = (proven_support(layout, rays, used, grid) for rays, used in zip(*planes, strict=True))
    return np.stack([np.ones(grid.shape, bool) if mask is None else mask for mask in found], -1)


class _NormalEquations:
    """SciPy's conjugate gradients on ``[x, y, slice]``. Each solve starts from the last image."""

    def __init__(self, problem: Problem, view: Array, free: Array, count: Callable) -> None:
        self._problem, self._free, self._count = problem, free, count
        self._maps = problem.instrument.maps_on(problem.grid)
        self._data = problem.instrument.stack(problem.values / (problem.size * problem.unit))
        slices = problem.space.size // view.size * (2 if problem.space.is_complex else 1)
        self.image = np.zeros((*view.shape, slices))
        # The documented penalty, divided through by the factor on the documented misfit.
        (dx, dy), rays = problem.grid.sides, self._data[..., 0].size
        factor = rays * problem.region.scale**2 / (2 * np.pi * problem.size**2)
        self._stiffness = factor * dy / dx, factor * dx / dy
        self._links = (view[1:] & view[:-1])[..., None], (view[:, 1:] & view[:, :-1])[..., None]
        self._symbol = self._estimate_symbol()

    def choose(self, noise: float | None) -> float:
        """Return alpha, by how well the image predicts held-out rays."""
        holdout, misfit = Holdout(self._problem, noise), self._problem.data

        def misfit_at(alpha: float) -> Array:
            nonlocal misfit
            # The nearer the fit, the more exactly it must be solved for the next rung to show.
            residual = norm(np.sqrt(holdout.weights) * misfit) / (norm(self._problem.data) or 1)
            tolerance = np.clip(residual / 100, _AT_THE_END[0], _ON_THE_LADDER[0])
            misfit = self.solve(alpha, holdout.weights, tolerance, _ON_THE_LADDER[1])
            return misfit

        return holdout.choose(misfit_at, _TOP, _RUNG)[0]

    def solve(self, alpha: float, weights: Array, tolerance: float, most: int) -> Array:
        """Update the image, and return its rays less the data."""
        shape, size = self.image.shape, self.image.size
        weights = stack_of(self._problem.op, weights)
        x, y = (
            alpha * stiffness * 4 * np.sin(np.pi * np.arange(n) / n) ** 2
            for stiffness, n in zip(self._stiffness, shape[:2], strict=True)
        )
        symbol = self._symbol * weights.mean() + x[:, None] + y[: shape[1] // 2 + 1]

        def normal(image: Array) -> Array:
            self._count()
            image = image.reshape(shape)
            pull = self._backward(weights * self._forward(image))
            return (pull + alpha * self._penalty(image)).ravel()

        def precondition(image: Array) -> Array:
            spectrum = scipy.fft.rfft2(image.reshape(shape), axes=(0, 1)) / symbol[..., None]
            return (scipy.fft.irfft2(spectrum, shape[:2], axes=(0, 1)) * self._free).ravel()

        system = LinearOperator((size, size), normal, dtype=float)
        inverse = LinearOperator((size, size), precondition, dtype=float)
        right = self._backward(weights * self._data).ravel()
        across, steps = max(shape[:2]), itertools.count(1)

        def stop_if_settled(latest: Array) -> None:
            if next(steps) % across == 0:
                before, self.image = self.image, latest.reshape(shape).copy()
                if norm(self.image - before) <= _SETTLED * norm(before):
                    raise StopIteration

        limits = {"rtol": tolerance / across * 10, "maxiter": most * across}
        self.converged = True
        with suppress(StopIteration):
            found, status = cg(
                system, right, self.image.ravel(), M=inverse, callback=stop_if_settled, **limits
            )
            self.image, self.converged = found.reshape(shape), status == 0
        misfit = self._forward(self.image) - self._data
        return from_slices(misfit, self._problem.values)

    def _forward(self, image: Array) -> Array:
        return self._maps[0](image).reshape(self._data.shape) / self._problem.size

    def _backward(self, data: Array) -> Array:
        return self._maps[1](data).reshape(self.image.shape) * (self._free / self._problem.size)

    def _penalty(self, image: Array) -> Array:
        result = np.zeros(image.shape)
        for axis, (links, stiffness) in enumerate(zip(self._links, self._stiffness, strict=True)):
            flow, lines = stiffness * links * np.diff(image, axis=axis), result.swapaxes(0, axis)
            lines[1:] += flow.swapaxes(0, axis)
            lines[:-1] -= flow.swapaxes(0, axis)
        return result * self._free

    def _estimate_symbol(self) -> Array:
        """Return the spectrum of the convolution that is most like the transform's normal map."""
        nx, ny = self.image.shape[:2]
        spectra = []
        for x, y in ((nx // 2, ny // 2), (3 * nx // 8, 5 * ny // 8), (5 * nx // 8, 3 * ny // 8)):
            point = np.zeros(self.image.shape)
            point[x, y] = 1
            spread = self._maps[1](self._forward(point)).mean(axis=-1) / self._problem.size
            spread *= np.outer(_taper(nx, x), _taper(ny, y))
            spectra.append(np.abs(scipy.fft.rfft2(spread)))
        symbol = np.mean(spectra, axis=0)
        return symbol + (np.median(symbol) or 1)


def _taper(count: int, centre: int) -> Array:
    return np.maximum(1 - 2 * np.abs(np.arange(count) - centre) / count, 0)
