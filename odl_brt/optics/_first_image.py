"""Quick images of the attenuation, by which the survey of a sample is judged."""

from typing import NamedTuple

from .._core.arrays import Array, array_of, from_slices
from .._geometry.grids import PixelGrid
from .._geometry.outline import Outline
from .._operators.combined import instrument_of
from .._operators.contrast import Contrast
from .._operators.outlined import outlined
from .._operators.transform import BrokenRayTransform, transform_on
from .._trust.quick_fit import STRENGTH, QuickFit
from .._trust.reduced import Reading

# The penalty is this many times the usual one, so that an image cannot imitate the blur.
_FIRM = 10.0
# The simpler of two accounts of a sample holds, unless it raises the misfit by this factor.
_PLAINLY_WORSE = 1.1


class FirstImage(NamedTuple):
    """The `values` are ``[x, y, slice]``, on the image's own pixels."""

    grid: PixelGrid
    values: Array
    misfit: float

    def is_plainly_worse(self, other: "FirstImage") -> bool:
        """Tell whether the data speak for the other."""
        return self.misfit >= _PLAINLY_WORSE * other.misfit

    def integrals(self, op: BrokenRayTransform) -> Array:
        """Return its data for the rays of an operator, as a stack."""
        own = self.on_its_pixels(op)
        return instrument_of(op).stack(array_of(own(from_slices(self.values, own.domain))))

    def on_its_pixels(self, op: BrokenRayTransform) -> BrokenRayTransform:
        """Return the operator on these pixels."""
        space = self.grid.space(op.domain)
        return op if space == op.domain else transform_on(space, op.geometry)


def first_image(
    op: BrokenRayTransform, outline: Outline | None, data: Array, weights: Array, *, cancels: bool
) -> FirstImage:
    """Fit the logarithms, or only their differences if the scattering `cancels`."""
    own = outlined(op, outline)
    own = Contrast(own, weights) if cancels else own
    problem = Reading(instrument_of(own), data, weights).problem()
    fit = QuickFit(problem, signed=False, strength=_FIRM * STRENGTH)
    return FirstImage(fit.grid, fit.image, fit.misfit)
