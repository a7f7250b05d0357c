"""Beams and collimators with a Gaussian profile. A reading is then a mean over thin rays.

Moving the beam across itself by a, and the line of sight by b, moves the vertex by a across the
beam and by ``(b + a cos(theta)) / sin(theta)`` along it, towards the source.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.messages import arg

# A Gaussian's full width at half maximum, over its standard deviation.
FULL_WIDTH = math.sqrt(8 * math.log(2))
# A simulated ray of finite width is the mean over this many pairs of thin ones.
PAIRS_OF_THIN_RAYS = 32
# Where two legs lie on one line the vertex could be anywhere, so the sine is kept above this.
_LEAST_SINE = 0.01


class Widths(NamedTuple):
    """The full widths at half maximum across the beam, and across the line of sight."""

    beam_width: float = 0.0
    detector_width: float = 0.0

    def __bool__(self) -> bool:
        return self.beam_width > 0 or self.detector_width > 0

    @property
    def given(self) -> dict[str, float]:
        """Those that are not zero, under their names."""
        return {name: width for name, width in self._asdict().items() if width}

    def covariance(self, angles: Array) -> tuple[Array, Array, Array]:
        """Return the vertex's variance across the beam, that along it, and their covariance."""
        beam, detector = (np.square(width / FULL_WIDTH) for width in self)
        by_beam, by_detector = along_beam(angles, 1, 0), along_beam(angles, 0, 1)
        along = beam * by_beam**2 + detector * by_detector**2
        return np.full(along.shape, beam), along, beam * by_beam

    def principal_variances(self, angles: Array) -> tuple[Array, Array]:
        """Return the least and the largest variance of the vertex in any direction."""
        across, along, mixed = self.covariance(angles)
        middle, half = (across + along) / 2, np.hypot((across - along) / 2, mixed)
        return np.maximum(middle - half, 0), middle + half

    def offsets(self, pairs: int) -> Iterator[tuple[float, float]]:
        """Yield moves of the beam and of the line of sight, whose plain mean is a quadrature.

        They lie like the seeds of a sunflower, so no edge runs along many of them.
        """
        shares = (np.arange(pairs) + 0.5) / pairs
        golden_angle = np.pi * (3 - math.sqrt(5))
        seeds = np.sqrt(-2 * np.log1p(-shares)) * np.exp(1j * golden_angle * np.arange(pairs))
        points = np.array([seeds.real, seeds.imag])
        points = np.linalg.solve(np.linalg.cholesky(points @ points.T / pairs), points)
        for beam, detector in (points.T * np.divide(self, FULL_WIDTH)).tolist():
            yield beam, detector
            yield -beam, -detector


def along_beam(angles: Array, beam: float, detector: float) -> Array:
    """Return how far the vertex moves towards the source, if the legs move across by so much."""
    sines = np.copysign(np.maximum(np.abs(np.sin(angles)), _LEAST_SINE), np.sin(angles))
    return (detector + beam * np.cos(angles)) / sines


class _Turns(Protocol):
    def scatter_angles(self) -> Array: ...

    def to_sources(self) -> Array: ...


def vertex_moves(rays: _Turns) -> tuple[Array, Array]:
    """Return how the vertices move, as x + iy, for a unit move of the beam and of the other leg."""
    angles, back = rays.scatter_angles(), rays.to_sources()
    return back * (along_beam(angles, 1, 0) + 1j), back * along_beam(angles, 0, 1)


def checked_width(name: str, width: float, size: float) -> float:
    """Return a width, which must be small beside the size of what is scanned."""
    if not 0 <= validate.number(name, width) <= size:
        raise ValueError(
            f"{arg(name)} must be a length from 0 to {size:g}, half the size of the scan; got "
            f"{width}. Give it in the image's unit of length, not in pixels."
        )
    return float(width) + 0.0


def checked_widths(beam_width: float, detector_width: float, size: float) -> Widths:
    """Do so for both."""
    beam = checked_width("beam_width", beam_width, size)
    return Widths(beam, checked_width("detector_width", detector_width, size))
