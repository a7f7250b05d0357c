"""A disc's lowest modes on a few dozen rings: enough to judge its geometry by."""

import numpy as np
import scipy.linalg

from .._core.arrays import Array
from .._geometry.base import Geometry
from .._geometry.disc import DiscLayout
from .._geometry.layout import Layout
from .circle import SourceCircle, disc_of
from .factors import norm_bands
from .matrices import Rings, exact_matrices


class LowModes:
    """The image is ``root @ c`` in each mode, where c is white under the gradient's prior."""

    def __init__(self, geometry: Geometry, modes: int, rings: int) -> None:
        circle = SourceCircle(geometry)
        # The higher half of the modes is too much aliased to be believed.
        self._modes = range(max(min(modes, circle.modes // 2), 1))
        self.counts = circle.multiplicity[self._modes]
        sources = geometry.shape[-2]
        spectrum = circle.analyse(np.eye(sources)[:, None])[self._modes, 0]
        self.over_sources = spectrum * np.sqrt(circle.count)
        self._gain, self._rings = np.sqrt(circle.count), Rings.even(rings)
        stable = disc_of(geometry).is_stable(self._rings.radii * disc_of(geometry).radius)
        self._areas = self._rings.areas * stable
        bands = (norm_bands("gradient", self._rings, mode) for mode in self._modes)
        upper = (scipy.linalg.cholesky_banded(band) for band in bands)
        self._roots = np.array([scipy.linalg.solve_banded((0, 1), u, np.eye(rings)) for u in upper])

    def matrices(self, layout: Layout, over_vertices: Array) -> Array:
        """Return ``[mode, detector, bin, coefficient]``."""
        assert isinstance(layout, DiscLayout)
        shape = len(self._modes), layout.detectors, layout.vertices.size, -1
        # As real arrays, the products take half the work.
        rays = exact_matrices(layout, self._rings, self._modes).reshape(shape).view(float)
        return self._gain * ((over_vertices @ rays).view(complex) @ self._roots[:, None])

    def image(self, coefficients: Array) -> Array:
        """Return the image where it is stable, without ringing, times the root of each area."""
        count = len(self._modes)
        modes = (self._roots @ coefficients) * (1 - np.arange(count) / count)[:, None, None]
        return np.fft.irfft(modes, 4 * count, axis=0) * np.sqrt(self._areas)[:, None]
