"""How the light falls off across the edge of a scatterer.

A vertex at a depth d inside a straight edge reads the share ``Phi(d / s)`` of what it would read
well inside. Phi is the normal distribution function, and s is the spread of the vertex across the
edge. That differs between the detectors, which tells a wide beam from a soft edge.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize_scalar
from scipy.special import ndtr

from .._core.arrays import Array

# A share is uncertain by about this much, mostly because the level well inside is.
SHARE_ERROR = 0.05
# The detectors may be unable to tell a soft edge from a wide beam, or one width from the other.
# So a soft edge, and unequal widths, must lower the misfit by about these shares.
_AGAINST_SOFTNESS, _AGAINST_INEQUALITY = 0.3, 0.03


class Proof(NamedTuple):
    """The mean misfit of some widths, and how many times as much thin rays would have."""

    misfit: float
    at_a_sharp_edge: float
    at_a_soft_edge: float


class Profile(NamedTuple):
    """Readings near an edge. Lengths are in steps between vertices.

    Its *sizes* are the deviations of the edge itself, of the beam, and of the line of sight.
    """

    depths: Array
    across: Array  # the squares of how far a unit of each width moves the vertex across the edge
    shares: Array
    may_go_on: Array  # where the edge is that of the region, which the sample may leave

    def fitted(self, start: Array, most: float, *, fits_widths: bool) -> Array:
        """Return the best sizes. The two of the rays are at `most` so large."""
        count = 3 if fits_widths else 1
        shares = np.array([_AGAINST_SOFTNESS, _AGAINST_INEQUALITY])
        weights = np.sqrt(shares * self._misfit(start)) * fits_widths

        def errors(free: Array) -> Array:
            sizes = np.append(free, start[count:])
            leaning = np.array([sizes[0], sizes[1] - sizes[2]]) / (np.linalg.norm(sizes) + 1e-9)
            return np.append(self._errors(sizes), weights * leaning)

        tops = np.array([10 * most, most, most])[:count]
        found = least_squares(
            errors, np.clip(start[:count], 0.1, tops), bounds=(0, tops), xtol=1e-2
        )
        return np.append(found.x, start[count:])

    def proof(self, sizes: Array) -> Proof:
        """Return how well thin rays would do in place of these sizes."""

        def thin(softness: float) -> float:
            return self._misfit(np.array([softness, 0, 0]))

        most = np.sqrt(sizes[0] ** 2 + np.max(sizes[1:] ** 2 @ self.across)) + 0.1
        soft = minimize_scalar(thin, bounds=(0, most), options={"xatol": 0.02 * most}).fun
        own = self._misfit(sizes) + 1e-9
        return Proof(own / self.shares.size, thin(0) / own, soft / own)

    def _misfit(self, sizes: Array) -> float:
        return float(np.sum(self._errors(sizes) ** 2))

    def _errors(self, sizes: Array) -> Array:
        deviations = np.sqrt(sizes[0] ** 2 + sizes[1:] ** 2 @ self.across + 1e-4)
        squares = ((ndtr(self.depths / deviations) - self.shares) / SHARE_ERROR) ** 2
        undimmed = 1 + ((1 - self.shares) / SHARE_ERROR) ** 2
        squares = np.where(self.may_go_on, np.minimum(squares, undimmed), squares)
        # The loss is robust, since shadows and inclusions also change the light.
        return np.sign(ndtr(self.depths / deviations) - self.shares) * np.sqrt(np.log1p(squares))
