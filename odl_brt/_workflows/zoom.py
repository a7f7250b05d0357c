"""A space that holds only part of the object. The rest of the region must be modelled too."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.arrays import Element, array_of, as_array, as_values, dtype_of, from_slices
from .._geometry.base import layout_of
from .._geometry.grids import PixelGrid
from .._operators.base import slices_of
from .._operators.transform import BrokenRayTransform, covers_region, transform_on
from .._scan.measurements import Measurements
from .._trust.reference import Reference
from .._trust.view import QUICK

# The object reaches beyond the space if keeping it inside raises the misfit by this factor.
_WORSE_INSIDE = 1.1
# Pixels this much finer than the rays' spacing add nothing.
_FINER_THAN_RAYS = 3


class Zoom:
    """`op` is the transform on a space round the whole region, with the same pixels if it pays."""

    def __init__(self, op: BrokenRayTransform) -> None:
        layout, self._space = layout_of(op.geometry), op.domain
        self._part = part = PixelGrid.of(op.domain)
        half, most = (
            np.array(layout.half_sides),
            _FINER_THAN_RAYS * max(layout.pixels()),
        )
        sides = np.multiply(part.sides, np.ceil(2 * half / part.sides / most))
        low = np.floor(np.minimum(-half - part.corner, 0) / sides + 1e-9)
        high = np.ceil(np.maximum(half, op.domain.max_pt[:2]) / sides - part.corner / sides - 1e-9)
        (nx, ny), (x, y) = (high - low).astype(int).tolist(), (part.corner + low * sides).tolist()
        self._whole = PixelGrid((nx, ny), (x, y), (float(sides[0]), float(sides[1])))
        self.op = transform_on(self._whole.space(op.domain), op.geometry)

    def crop(self, image: Element) -> Element:
        """Return the part that was asked for."""
        stack = self._whole.sample(slices_of(self.op, array_of(image)), self._part.points())
        return self._space.element(from_slices(stack, self._space.shape, dtype_of(self._space)))

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return a method's options, with those that refer to pixels carried over."""
        options = dict(given)
        if (x0 := given.get("x0")) is not None:
            options["x0"] = self._part.resample(as_values("x0", x0, self._space), self._whole)
        if callable(callback := given.get("callback")):
            options["callback"] = lambda image: callback(self.crop(image))
        return options


def zoom_for(
    op: Any, data: Any, options: Mapping[str, Any], *, contrast_only: bool = False
) -> Zoom | None:
    """Return the wider model, if the data show that the object reaches beyond the space."""
    has_mask = (
        np.ndim(as_array("support", options["support"])) > 1
        if options.get("support") is not None
        else False
    )
    if not isinstance(op, BrokenRayTransform) or covers_region(op) or has_mask:
        return None
    scan, layout = Measurements(op, data, options.get("weights")), layout_of(op.geometry)
    # The mean of the slices is the scan of the mean object, which reaches as far as any.
    rays, weights = (
        a.reshape(*layout.full_shape, -1) for a in (slices_of(op, scan.values), scan.weight_slices)
    )
    total, grid = weights.sum(axis=-1), PixelGrid.of(op.domain)
    mean = np.sum(rays * weights, axis=-1) / np.where(total > 0, total, 1)
    free, inside = (
        Reference(
            layout,
            mean,
            total,
            grid,
            allowed,
            QUICK,
            contrast_only=contrast_only,
            may_be_signed=not contrast_only,
        )
        for allowed in (None, np.ones(grid.shape, bool))
    )
    return Zoom(op) if inside.stand_in.misfit > _WORSE_INSIDE * free.stand_in.misfit else None
