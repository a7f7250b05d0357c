"""From modes on rings to pixels."""

import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse

from .._core.arrays import Array
from .._core.memory import require_memory
from .._core.threads import blocks, parallel_map
from .._geometry.axes import neighbours
from .._geometry.grids import PixelGrid
from .circle import SourceCircle
from .matrices import Rings

# Linear interpolation damps high modes unless the angles are much finer than the sources.
_ANGLE_PADDING = 4
# A pass over this many rings and slices stays in the cache.
_GAPS_PER_BAND, _SLICES_PER_PASS = 36, 64


class Resampler:
    """Sums the modes at many angles and interpolates bilinearly, one annulus at a time.

    A pixel is the mean of a grid of points, with `across` of them in x and in y.
    """

    def __init__(
        self,
        grid: PixelGrid,
        radius: float,
        rings: Rings,
        circle: SourceCircle,
        across: tuple[int, int],
    ) -> None:
        self._shape, self._rings = grid.shape, rings.radii.size
        self._multiplicity = circle.multiplicity
        self._angles = scipy.fft.next_fast_len(_ANGLE_PADDING * circle.count, real=True)
        needed = (64 + 96 * math.prod(across)) * math.prod(grid.shape)
        require_memory(f"Resampling to {grid.shape} pixels", needed, "Use fewer pixels.")

        centres, offsets = grid.points().ravel() / radius, grid.offsets(across) / radius
        (inside,) = np.nonzero(np.abs(centres) <= rings.outer)
        bands = neighbours(np.abs(centres[inside]), rings.radii)[0] // _GAPS_PER_BAND
        self._bands = []
        for band in np.unique(bands)[::-1]:
            pixels = inside[bands == band]
            points = (centres[pixels, None] + offsets) * np.exp(-1j * circle.start)
            self._bands.append(self._band(pixels, points, rings.radii))

    def _band(self, pixels: Array, points: Array, radii: Array) -> tuple[slice, Array, Any]:
        """Return an annulus's rings, its pixels, and their weights on ``[angle, ring]`` samples."""
        ring, out = neighbours(np.abs(points), radii)
        first, width = ring.min(), np.ptp(ring) + 2
        angle, on = np.divmod(np.angle(points) * (self._angles / (2 * np.pi)), 1)
        columns, weights = [], []
        for step, share in enumerate((1 - on, on)):
            at = (angle.astype(int) + step) % self._angles * width + ring - first
            columns += [at, at + 1]
            weights += [share * (1 - out), share * out]
        count = points.shape[1]
        starts = 4 * count * np.arange(pixels.size + 1, dtype=np.int32)
        entries = np.hstack(weights).ravel() / count, np.hstack(columns).ravel().astype(np.int32)
        matrix = scipy.sparse.csr_array((*entries, starts), (pixels.size, self._angles * width))
        return slice(first, first + width), pixels, matrix

    def to_pixels(self, modes: Array) -> Array:
        """Map ``[mode, ring, slice]`` to ``[x, y, slice]``."""
        image = np.zeros((math.prod(self._shape), modes.shape[-1]))
        halves = self._multiplicity[:, None, None] / 2
        halves[0] = 1  # once padded, only the top mode of an even count would be summed too often

        def fill(band: tuple) -> None:
            rings, pixels, matrix = band
            for part in blocks(modes.shape[-1], _SLICES_PER_PASS):
                spectrum = modes[:, rings, part] * halves
                samples = scipy.fft.irfft(spectrum, self._angles, axis=0, norm="forward")
                image[pixels, part] = matrix @ samples.reshape(-1, samples.shape[-1])

        parallel_map(fill, self._bands)
        return image.reshape(*self._shape, -1)

    def to_pixels_transposed(self, stack: Array) -> Array:
        """Apply the transpose of `to_pixels`, with modes weighted by their multiplicity."""
        count, slices = self._multiplicity.size, stack.shape[-1]
        image = stack.reshape(-1, slices)
        modes = np.zeros((count, self._rings, slices), complex)
        for rings, pixels, matrix in self._bands:
            samples = (matrix.T @ image[pixels]).reshape(self._angles, -1, slices)
            modes[:, rings] += scipy.fft.rfft(samples, axis=0)[:count]
        return modes
