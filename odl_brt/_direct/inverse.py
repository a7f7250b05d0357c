"""The operator behind every inversion that works mode by mode."""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from .._core.arrays import Array, Values, as_values, dtype_of, from_slices, require_finite
from .._core.threads import blocks, num_threads, parallel_map, serial_blas
from .._geometry.grids import PixelGrid
from .._operators.base import SliceOperator
from .._operators.transform import BrokenRayTransform
from .cache import recall, remember
from .circle import SourceCircle, disc_of
from .factors import Factors
from .matrices import Rings
from .polar import Resampler
from .support import warn_if_outside

NEEDS_EVERY_RAY = "A linear inverse needs every ray. `reconstruct` can leave bad ones out."
# Longer stacks are cut up, to bound the memory that their modes take.
STACK_VALUES = 2**23
_MAX_SUBSAMPLES = 4


class PolarImage(NamedTuple):
    """An image as ``values[radius, angle]``, with a trailing z axis for a volume."""

    values: Array
    radii: Array
    angles: Array


class ModeInverse(SliceOperator):
    """Data to modes, a linear solve for each mode, and modes to pixels."""

    # A pixel is averaged over points this many rings apart.
    _rings_per_sample = 1
    # A radius outside which the object is taken to be zero, and perhaps the method that needs that.
    _assumed: tuple = ()

    def __init__(self, op: BrokenRayTransform, rings: Rings, description: str) -> None:
        super().__init__(op.range, op.domain, stacked=op.domain.ndim == 3)
        self._geometry = geometry = op.geometry
        self._circle = SourceCircle(geometry)
        self._rings = rings
        self._description = description
        if rings.outer < 1:
            self._assumed = (rings.outer * geometry.radius,)
        grid = PixelGrid.of(op.domain)
        sides = np.array(grid.sides)
        rings_per_pixel = sides / geometry.radius * rings.radii.size / rings.outer
        wanted = np.maximum(rings_per_pixel / self._rings_per_sample + 0.25, 1).astype(int)
        # The long side of an oblong pixel is sampled as densely as the short one.
        most = min(wanted.min(), _MAX_SUBSAMPLES) * np.round(sides / sides.min())
        x, y = np.minimum(wanted, most)
        across = int(x), int(y)
        key = grid, rings.radii.tobytes(), rings.outer, across
        self._resampler: Resampler = recall(geometry, "pixels", key) or remember(
            geometry, "pixels", key, Resampler(grid, geometry.radius, rings, self._circle, across)
        )

    def _solve(self, modes: Array, measure: bool = False) -> tuple[Array, Any]:
        """Map ``[mode, row, slice]`` to ``[mode, ring, slice]``.

        With `measure`, each mode's squared norms of misfit and data come too, as ``[2, mode]``.
        """
        raise NotImplementedError

    def _solve_adjoint(self, modes: Array) -> Array:
        raise NotImplementedError

    def _fit(self, stack: Array, measure: bool) -> tuple[Array, Any]:
        images, squares = [], 0
        for part in blocks(stack.shape[-1], STACK_VALUES // stack[..., 0].size):
            rings, own = self._solve(self._circle.analyse(stack[..., part]), measure)
            images.append(self._resampler.to_pixels(rings))
            squares += own
        return images[0] if len(images) == 1 else np.concatenate(images, axis=-1), squares

    def _inspect(self, values: Array) -> None:
        require_finite("data", values, NEEDS_EVERY_RAY)
        if self._assumed:
            warn_if_outside(values, disc_of(self._geometry), *self._assumed)

    def _apply(self, stack: Array) -> Array:
        return self._fit(stack, measure=False)[0]

    def _transpose(self, stack: Array) -> Array:
        modes = self._solve_adjoint(self._resampler.to_pixels_transposed(stack))
        data = self._circle.from_modes(modes) / self._circle.count
        return self._circle.merge_transposed(data).reshape(*self._geometry.shape, -1)

    def polar(self, data: Values) -> PolarImage:
        """Return the result before it is resampled: `values`, `radii` and `angles`."""
        values = as_values("data", data, self.domain)
        self._inspect(values)
        circle = self._circle
        modes = self._solve(circle.analyse(disc_of(self._geometry).stack(values)))[0]
        stack = scipy.fft.irfft(modes, circle.count, axis=0, norm="forward").swapaxes(0, 1)
        like = np.empty(stack.shape[:2] + self.range.shape[2:], dtype_of(self.range))
        radii, angles = self._rings.radii * self._geometry.radius, self._geometry.source_angles
        return PolarImage(from_slices(stack, like), radii, angles[: circle.count])

    def __repr__(self) -> str:
        return self._description


def fit_slices(inverse: ModeInverse, stack: Array) -> tuple[Array, Array]:
    """Return the image's slices, and the squared norms of the rings' misfit and of the data."""
    inverse._inspect(stack)  # noqa: SLF001  (users hold these operators)
    image, squares = inverse._fit(stack, measure=True)  # noqa: SLF001
    return image, squares @ inverse._circle.multiplicity  # noqa: SLF001


class FilteredInverse(ModeInverse):
    """Damps each singular vector's share by a factor between 0 and 1."""

    def __init__(self, op: BrokenRayTransform, factors: Factors, passed: Array, name: str) -> None:
        super().__init__(op, factors.rings, name)
        passed = passed * factors.significant
        used = int(np.count_nonzero(passed.any(axis=0)))
        gains = np.divide(passed, factors.values, out=np.zeros(passed.shape), where=passed > 0)
        self._gains = gains[:, :used, None] / op.geometry.radius
        self._left, self._right = factors.left[:, :used], factors.right[:, :used]
        self._values = factors.values
        self._explained = (passed * (2 - passed))[:, :used]

    @property
    def singular_values(self) -> Array:
        """All singular values for the disc of radius 1, as ``[mode, index]``, largest first."""
        return self._values.copy()

    def _solve(self, modes: Array, measure: bool = False) -> tuple[Array, Any]:
        rings, powers = sandwich(self._right, self._gains, self._left, modes, measure=measure)
        if not measure:
            return rings, 0
        whole, explained = _power(modes).sum(axis=1), self._explained * np.concatenate(powers)
        return rings, np.array([np.maximum(whole - explained.sum(axis=1), 0), whole])

    def _solve_adjoint(self, modes: Array) -> Array:
        return sandwich(self._left, self._gains, self._right, modes.conj())[0].conj()


def _power(values: Array) -> Array:
    """Return the squared moduli, summed over the last axis."""
    parts = np.ascontiguousarray(values).view(float)
    return np.einsum("...i,...i", parts, parts)


def sandwich(
    last: Array, gains: Array, first: Array, modes: Array, conj: bool = False, measure: bool = False
) -> tuple[Array, list]:
    """Return ``last.T @ (gains * (first @ modes))`` for each mode; ``last.H`` if `conj`.

    With `measure` come the squares of ``first @ modes``, summed over the slices, in blocks.
    """
    result = np.empty((len(modes), last.shape[2], modes.shape[2]), complex)

    def multiply(part: slice) -> Array | None:
        shares = first[part] @ modes[part]
        powers = _power(shares) if measure else None
        shares *= gains[part]
        np.matmul(last[part].swapaxes(1, 2), shares.conj() if conj else shares, out=result[part])
        return powers

    with serial_blas():
        powers = parallel_map(multiply, blocks(len(modes), len(modes) // (4 * num_threads())))
    return result.conj() if conj else result, powers
