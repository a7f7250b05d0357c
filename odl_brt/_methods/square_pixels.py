"""Oblong pixels are cut into square ones for the fit, and averaged afterwards.

A long side cannot follow an edge that the rays resolve. The fit would make up for that with false
detail along the short side.
"""

import numpy as np

from .._core.arrays import Array
from .._geometry.grids import PixelGrid
from .._operators.instrument import FinerPixels
from .._scan.measurements import Measurements

# A side is cut only if it is this many times as long as the step between the rays.
_COARSE = 1.4


class SquarePixels:
    """`scan` has the same data, and an operator on pixels that are as square as it pays."""

    def __init__(self, scan: Measurements) -> None:
        self.scan, space = scan, scan.op.domain
        self._own = self._square = PixelGrid.of(space)
        if scan.instrument.finer_pixels == FinerPixels.IMPOSSIBLE:
            return
        sides = np.array(self._own.sides)
        region = scan.instrument.region
        resolved = 2 * np.divide(region.half_sides, region.pixels())
        finest = np.maximum(resolved / 2, sides.min())
        cuts = np.where(sides > _COARSE * resolved, np.round(sides / finest), 1).astype(int)
        if cuts.max() > 1:
            self._square = self._own.rescaled(tuple((cuts * self._own.shape).tolist()))
            op = scan.instrument.on(self._square.space(space)).op
            self.scan = Measurements(op, scan.values, scan.weights)

    def cut(self, image: Array) -> Array:
        """Return an image or a mask on the square pixels."""
        x, y = np.floor_divide(self._square.shape, self._own.shape)
        return image.repeat(x, axis=0).repeat(y, axis=1)

    def averaged(self, image: Array) -> Array:
        """Return an image on the user's pixels."""
        return self._square.resample(image, self._own)
