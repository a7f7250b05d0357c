"""A space that holds only part of the object. The rest of the region must be modelled too."""

import numpy as np

from .._core.arrays import (
    Array,
    Element,
    Operator,
    Space,
    Values,
    array_of,
    as_array,
    as_values,
    from_slices,
    to_slices,
)
from .._geometry.grids import PixelGrid
from .._operators.combined import instrument_of
from .._operators.instrument import FinerPixels, Instrument
from .._operators.wrapper import Wrapper
from .._scan.measurements import Measurements
from .._trust.quick_fit import QuickFit
from .._trust.reduced import Reading
from .prepare import Options

# The whole region gets the user's pixels, but at most this many to a step between rays.
_MOST_PIXELS_PER_STEP = 3.0
# The object reaches beyond the space if keeping it inside raises the misfit by this factor.
_WORSE_INSIDE = 1.2


class Zoom(Wrapper):
    """An instrument on a space round its whole region, with the same pixels if it pays."""

    def __init__(self, instrument: Instrument) -> None:
        region, self._space = instrument.region, instrument.op.domain
        self._part = part = PixelGrid.of(self._space)
        half, centre = (
            np.array(region.half_sides),
            np.array([region.centre.real, region.centre.imag]),
        )
        most = _MOST_PIXELS_PER_STEP * max(region.pixels())
        sides = np.multiply(part.sides, np.ceil(2 * half / part.sides / most))
        # Both are counted in pixels, from the corner of the user's space.
        low = np.floor(np.minimum(centre - half - part.corner, 0) / sides + 1e-9)
        top = np.maximum(centre + half, self._space.max_pt[:2])
        high = np.ceil(top / sides - part.corner / sides - 1e-9)
        in_x, in_y = (high - low).astype(int).tolist()
        x, y = (part.corner + low * sides).tolist()
        self._whole = PixelGrid((in_x, in_y), (x, y), (float(sides[0]), float(sides[1])))
        wide = instrument.on(self._whole.space(self._space))
        super().__init__(wide.op, wide)

    def crop(self, image: Element) -> Element:
        """Return the part that was asked for."""
        return cropped(image, self._space)

    def options(self, given: Options) -> Options:
        """Return a method's options, with those that refer to pixels carried over."""
        options, start, callback = dict(given), given.get("x0"), given.get("callback")
        if start is not None:
            options["x0"] = self._part.resample(as_values("x0", start, self._space), self._whole)
        if callable(callback):
            options["callback"] = lambda image: callback(self.crop(image))
        return options


def cropped(image: Element, space: Space) -> Element:
    """Return the part of an image that lies in a smaller space."""
    planes, points = to_slices(array_of(image), 2), PixelGrid.of(space).points()
    return space.element(from_slices(PixelGrid.of(image.space).sample(planes, points), space))


def reaches_beyond(
    op: Operator, values: Array, weights: Values | None, support: float | Values | None
) -> bool:
    """Tell whether the data fit worse with the object kept inside the space."""
    instrument, pixels = instrument_of(op), PixelGrid.of(op.domain)
    has_mask = support is not None and as_array("support", support).ndim > 1
    if has_mask or instrument.finer_pixels == FinerPixels.IMPOSSIBLE:
        return False
    if instrument.slices is None or pixels.covers(instrument.region):
        return False
    scan = Measurements(op, values, weights)
    # The mean of the slices is the scan of the mean object, which reaches as far as any.
    total = scan.weight_stack.sum(axis=-1)
    mean = np.sum(scan.stack * scan.weight_stack, axis=-1) / np.where(total > 0, total, 1)
    problem = Reading(instrument.slices.plane(0), mean, total).problem()
    space = pixels.resample(np.ones(pixels.shape), problem.grid) > 0
    if not space.any():
        return True
    free, inside = QuickFit(problem, scan.is_signed), QuickFit(problem, scan.is_signed, space)
    return inside.misfit > _WORSE_INSIDE * free.misfit
