"""A weighted least-squares problem with its units taken out, for the iterative solvers."""

import copy
import math
from functools import cache, cached_property

import numpy as np
import odl

from .._core import arrays
from .._core.arrays import Array, Values, applied, array_of, as_values, negative_share, norm
from .._core.memory import BYTES_PER_VALUE, require_memory
from .._core.messages import spelt, warn
from .._direct.support import warn_if_outside
from .._geometry.grids import PixelGrid, cell_weight, inner_weights
from .._operators.base import SliceOperator, largest_singular_value
from .._operators.instrument import restricted
from .._scan.measurements import Measurements


class Problem:
    """``weights**0.5 * op`` as a map of norm 1, and `data` for which the image is of order 1.

    Step sizes and tolerances then mean the same whatever the user's units are. `size` is the norm,
    if a similar problem has shown it, and `limit` is a user's `memory_limit`.
    """

    def __init__(
        self, scan: Measurements, size: float | None = None, limit: float | None = None
    ) -> None:
        self.op = op = scan.op
        self.scan = scan
        self.space = op.domain
        needed = BYTES_PER_VALUE * (self.space.size + op.range.size)
        remedy = "Use fewer pixels, rays or slices at a time."
        require_memory(f"Iterating on an image of shape {self.space.shape}", needed, remedy, limit)
        self.instrument, self.region = scan.instrument, scan.instrument.region
        self.grid = PixelGrid.of(self.space)
        self.weights = np.ones(op.range.shape) if scan.weights is None else scan.weights
        self._rows = np.sqrt(self.weights)
        self._to_transpose = cell_weight(self.space) / inner_weights(op.range)
        self.maps_on = cache(self.instrument.maps_on)
        self.size = 1.0
        self.size = size or self._norm()
        if self.size == 0:
            raise ValueError("No ray with a positive weight meets the image. Check `weights`.")
        self.values = scan.values.astype(np.result_type(scan.values, float))
        self.unit = norm(self._rows * self.values) / self.size / math.sqrt(self.space.size) or 1.0
        self.data = self._rows * self.values / (self.size * self.unit)

    def _norm(self) -> float:
        is_plain = self.scan.weights is None and not np.ndim(self._to_transpose)
        if is_plain and isinstance(self.op, SliceOperator):
            return self.op.norm() * math.sqrt(self._to_transpose)
        return largest_singular_value(self._normal, self.space.size)

    def with_data(self, data: Array) -> "Problem":
        """Return the same problem for other data of about the same size."""
        other = copy.copy(self)
        values = restricted(self.instrument, data.reshape(self.values.shape), self.scan.weights)[1]
        other.scan = Measurements(self.op, values, self.scan.weights)
        other.values = other.scan.values.astype(self.values.dtype)
        other.data = self._rows * other.values / (self.size * self.unit)
        return other

    def forward(self, image: Array) -> Array:
        """Apply the scaled map."""
        return self._rows / self.size * applied(self.op, image)

    def backward(self, data: Array) -> Array:
        """Apply its transpose."""
        return applied(self.op.adjoint, self._to_transpose * (self._rows / self.size * data))

    def _normal(self, vector: Array) -> Array:
        return self.backward(self.forward(vector)).real.astype(float).ravel()

    def in_view(self, grid: PixelGrid) -> Array:
        """Tell which pixels lie in the region, or near enough for a ray to interpolate them."""
        near = self.region.distance(grid.points()) < 1.5 * max(grid.sides)
        return near if near.any() else np.ones(grid.shape, bool)

    @cached_property
    def _inside(self) -> Array:
        return self.grid.touches(self.region)

    def residual(self, image: Array) -> float:
        """Return the relative residual of a scaled image."""
        return norm(self.forward(image) - self.data) / (norm(self.data) or 1)

    def start(self, x0: Values | None) -> Array | None:
        """Return the user's starting image, scaled."""
        if x0 is None:
            return None
        image = arrays.require_finite("x0", as_values("x0", x0, self.space))
        return image.astype(self.values.dtype) / self.unit

    def exported(self, image: Array) -> Array:
        """Return a scaled image in the user's units, with zero outside the region."""
        values = self.unit * image.reshape(self.space.shape).astype(self.values.dtype)
        values[~self._inside] = 0
        return values


class ScaledOperator(odl.Operator):
    """The map of a `Problem`, or its transpose, between unweighted spaces, for ODL's solvers."""

    def __init__(self, problem: Problem, *, transposed: bool = False) -> None:
        shapes = problem.space.shape, problem.data.shape
        spaces = [odl.tensor_space(shape, dtype=problem.data.dtype) for shape in shapes]
        super().__init__(*spaces[:: -1 if transposed else 1], linear=True)
        self._problem, self._transposed = problem, transposed

    def _call(self, x, out):  # type: ignore[no-untyped-def]  # ODL refuses annotations here
        apply = self._problem.backward if self._transposed else self._problem.forward
        array_of(out)[...] = apply(array_of(x))

    @cached_property
    def adjoint(self) -> "ScaledOperator":
        return ScaledOperator(self._problem, transposed=not self._transposed)


def warn_of_contradictions(problem: Problem, nonnegative: bool, allowed: Array | None) -> None:
    """Warn if the data plainly break a constraint."""
    scan = problem.scan
    if nonnegative and scan.is_signed:
        below = negative_share(scan.values)
        warn(
            f"Negative values make up {below:.0%} of `rhs`, which a non-negative image cannot "
            "give. Check the data's sign, or "
            f"{spelt('pass `nonnegative=False`', 'use --method tikhonov')}.",
            "clipped",
        )
    layout = problem.instrument.layout
    if allowed is not None and layout is not None:
        grid = problem.grid
        points = grid.points()[allowed.reshape(*grid.shape, -1).any(axis=2)]
        warn_if_outside(scan.values, layout, np.abs(points).max() + max(grid.sides))
