"""A space that holds only part of the object. The rest of the region must be modelled too."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.arrays import Array, Element, array_of, as_array, as_values, from_slices
from .._geometry.grids import PixelGrid
from .._methods.tv.alpha import MOST_PIXELS_PER_VERTEX
from .._operators.base import slices_of
from .._operators.instrument import instrument_of
from .._scan.measurements import Measurements
from .._trust.reduced import BETTER, QuickFit, Reading


class Zoom:
    """`op` is the transform on a space round the whole region, with the same pixels if it pays."""

    def __init__(self, op: Any) -> None:
        layout, self._space = instrument_of(op).rays, op.domain
        self._part = part = PixelGrid.of(op.domain)
        half, most = np.array(layout.half_sides), MOST_PIXELS_PER_VERTEX * max(layout.pixels())
        sides = np.multiply(part.sides, np.ceil(2 * half / part.sides / most))
        low = np.floor(np.minimum(-half - part.corner, 0) / sides + 1e-9)
        high = np.ceil(np.maximum(half, op.domain.max_pt[:2]) / sides - part.corner / sides - 1e-9)
        (nx, ny), (x, y) = (high - low).astype(int).tolist(), (part.corner + low * sides).tolist()
        self._whole = PixelGrid((nx, ny), (x, y), (float(sides[0]), float(sides[1])))
        self.op = instrument_of(op).copy(self._whole.space(op.domain))

    def crop(self, image: Element) -> Element:
        """Return the part that was asked for."""
        stack = self._whole.sample(slices_of(self.op, array_of(image)), self._part.points())
        return self._space.element(from_slices(stack, self._space))

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return a method's options, with those that refer to pixels carried over."""
        options = dict(given)
        if (x0 := given.get("x0")) is not None:
            options["x0"] = self._part.resample(as_values("x0", x0, self._space), self._whole)
        if callable(callback := given.get("callback")):
            options["callback"] = lambda image: callback(self.crop(image))
        return options


def zoom_for(op: Any, values: Array, weights: Any, support: Any) -> Zoom | None:
    """Return the wider model, if the data fit worse with the object kept inside the space."""
    instrument = instrument_of(op)
    has_mask = support is not None and as_array("support", support).ndim > 1
    if not instrument.is_known or has_mask or PixelGrid.of(op.domain).covers(instrument.rays):
        return None
    scan = Measurements(op, values, weights)
    # The mean of the slices is the scan of the mean object, which reaches as far as any.
    total = scan.weight_stack.sum(axis=-1)
    mean = np.sum(scan.stack * scan.weight_stack, axis=-1) / np.where(total > 0, total, 1)
    problem = Reading(instrument, mean, total).problem()
    space = PixelGrid.of(op.domain).resample(np.ones(op.domain.shape[:2]), problem.grid) > 0
    free, inside = (QuickFit(problem, scan.is_signed, allowed).misfit for allowed in (None, space))
    return Zoom(op) if not space.any() or inside > BETTER * free else None
