"""A least-squares problem with its units taken out, for ODL's iterative solvers."""

import math
from typing import Any

import numpy as np
import odl

from .._core.arrays import Array, Element, as_real, as_values, norm, require_finite
from .._core.memory import require_memory
from .._geometry.disc import DiscGeometry
from .._geometry.spaces import PixelGrid, cell_weight, require_image_space
from .._operators.base import SliceOperator, largest_singular_value
from .._operators.transform import BrokenRayTransform
from .noise import noise_level

_WORKING_COPIES = 24


class Problem(SliceOperator):
    """``weights**0.5 * op`` as an operator of norm 1 between unweighted float64 spaces.

    `data` is scaled so that the image is of order 1 and pixels are about 1 wide. Step sizes and
    tolerances then mean the same whatever the user's units are.
    """

    def __init__(self, op: Any, rhs: Any, weights: Any) -> None:
        space = op.domain
        require_memory(
            f"Iterating on an image of shape {space.shape}",
            8 * _WORKING_COPIES * (space.size + op.range.size // 2),
            "Use fewer pixels, rays or slices at a time.",
        )
        self._op = op
        geometry = getattr(op, "geometry", None)
        self.geometry = geometry if isinstance(geometry, DiscGeometry) else None
        self._outside = np.zeros(space.shape[:2], bool)
        if self.geometry is not None:
            self._outside = ~PixelGrid.of(space).touches(self.geometry.radius)
        values = as_values("rhs", rhs, op.range)
        self._weights = checked_weights(weights, op.range.shape)
        self._values = np.where(self._weights > 0, values, np.nan).astype(
            np.result_type(values, float)
        )
        values = np.where(self._weights > 0, self._values, 0)
        require_finite("rhs", values, "To leave those rays out, pass `weights=np.isfinite(rhs)`.")
        self._rows = np.sqrt(self._weights)
        self._to_transpose = cell_weight(space) / cell_weight(op.range)

        # A lone slice is dropped, since ODL cannot differentiate along it.
        axes = [axis for axis, size in enumerate(space.shape) if size > 1] or [0]
        shape = np.take(space.shape, axes)
        extent = (space.cell_sides * space.shape / space.cell_sides[:2].min())[axes]
        dtype = values.dtype
        image_space = odl.uniform_discr(0 * extent, extent, shape, dtype=dtype, weighting=1.0)
        super().__init__(image_space, odl.tensor_space(values.shape, dtype=dtype), stacked=False)

        if weights is None and isinstance(op, SliceOperator):
            size = op.norm() * math.sqrt(self._to_transpose)
        else:
            size = largest_singular_value(self._normal, space.size)
        if size == 0:
            raise ValueError("No ray with a positive weight meets the image. Check `weights`.")
        self._rows = self._rows / size
        self._norm = 1.0
        self._unit = norm(self._rows * values) / math.sqrt(space.size) or 1.0
        self.data = self.range.element(self._rows * values / self._unit)

    def _forward(self, image: Array) -> Array:
        space = self._op.domain
        element = space.element(image.reshape(space.shape).astype(space.dtype, copy=False))
        return self._rows * self._op(element).asarray()

    def _backward(self, data: Array) -> Array:
        space = self._op.range
        element = space.element((self._rows * data).astype(space.dtype, copy=False))
        return self._to_transpose * self._op.adjoint(element).asarray()

    def _normal(self, vector: Array) -> Array:
        return self._backward(self._forward(vector)).real.astype(float).ravel()

    def _apply(self, stack: Array) -> Array:
        return self._slices(self._forward(stack.view(self.domain.dtype)))

    def _transpose(self, stack: Array) -> Array:
        return self._slices(self._backward(stack.view(self.range.dtype)[..., 0]))

    @property
    def rays_per_slice(self) -> float:
        """The number of rays in use, for each slice."""
        return int(np.count_nonzero(self._weights)) / math.prod(self._op.domain.shape[2:])

    @property
    def pixels_across(self) -> int:
        """The longer side of a slice."""
        return max(self._op.domain.shape[:2])

    @property
    def line_integrals(self) -> Array | None:
        """The user's data, with 0 for rays left out; None unless they are broken-ray integrals."""
        return np.nan_to_num(self._values) if isinstance(self._op, BrokenRayTransform) else None

    def noise_level(self, noise: float | None) -> float:
        """Return the relative noise in `data`: estimated, or `noise` but for sampling error."""
        op = self._op
        axis = -2 if op.domain.ndim == 3 and op.range.shape[1:][-1:] == op.domain.shape[2:] else -1
        positions = np.arange(op.range.shape[axis], dtype=float)
        if self.geometry is not None and self.geometry.shape[-1] == positions.size:
            positions = self.geometry.vertex_positions
        values = self._slices(self._values)
        values = np.where(self._weights[..., None] > 0, values, np.nan)
        return noise_level(values, positions, axis - 1, noise, self._weights[..., None])

    def residual(self, image: Element) -> float:
        """Return the relative residual of a scaled image."""
        data = self.data.asarray()
        return norm(self._forward(image.asarray()) - data) / (norm(data) or 1)

    def export(self, image: Element, x: Element) -> None:
        """Write a scaled image to `x` in the user's units, with zero outside the disc."""
        values = x.asarray()
        values[...] = self._unit * image.asarray().reshape(values.shape)
        values[self._outside] = 0


def require_linear(op: Any) -> None:
    """Refuse anything but a linear operator from an image space to one array."""
    if not isinstance(op, odl.Operator) or not op.is_linear:
        raise TypeError(f"`op` must be a linear ODL operator; got {type(op).__name__}.")
    require_image_space(op.domain, "op.domain")
    if isinstance(op.range, odl.ProductSpace) or not hasattr(op.range.weighting, "const"):
        raise TypeError(
            f"`op.range` must be one array with a constant weighting; got {op.range!r:.60}. For "
            "several data sets at once, use the solvers in `odl.solvers`."
        )


def checked_weights(weights: Any, shape: tuple[int, ...]) -> Array:
    """Return one weight for each ray, with the largest at 1."""
    if weights is None:
        return np.ones(shape)
    array = as_real("weights", weights)
    try:
        array = np.broadcast_to(array, shape)
    except ValueError:
        as_real("weights", weights, shape)
    require_finite("weights", array, "Give a ray that is to be left out the weight 0.")
    if array.min() < 0 or array.max() == 0:
        raise ValueError(
            f"`weights` must be zero or more, and not all zero; got {array.min():g} to "
            f"{array.max():g}."
        )
    return array / array.max()
