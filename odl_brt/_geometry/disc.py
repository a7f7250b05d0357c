"""The disc of Ambartsoumian and Roy: beams from all round, towards the centre."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._core import validate
from .._core.arrays import Array, Space
from .._core.messages import arg
from . import axes
from .base import Geometry
from .grids import centred_space
from .layout import Layout
from .widths import Widths, checked_widths

if TYPE_CHECKING:
    from matplotlib.patches import Patch


@dataclass(frozen=True, eq=False)
class DiscLayout(Layout):
    radius: float
    beam_offset: float = 0.0

    name = "disc"
    period, symmetric_part_tells = 2 * np.pi, False

    def origins(self) -> Array:
        return 1j * self.beam_offset * self.axes()

    def axes(self) -> Array:
        return np.exp(1j * self.sources)

    def directions(self) -> Array:
        return -np.exp(1j * (self.sources + self.leg_angles()[:, None]))

    def moved_across(self, distance: float, margin: float = 0.0) -> Self:
        offset = self.beam_offset + distance
        return replace(self, beam_offset=offset, radius=self.radius + margin, widths=Widths())

    def same_vertices(self, points: Array, other: Self) -> Array:
        along = np.sqrt(
            np.maximum(np.abs(points) ** 2 - self.beam_offset**2, 1e-9 * self.radius**2)
        )
        moved = along + np.mean(other.vertices - self.vertices) + 1j * other.beam_offset
        return points * moved / (along + 1j * self.beam_offset)

    def leg_angles(self) -> Array:
        """Return pi, then the scatter angles: every leg runs along -e(beta + angle)."""
        return np.append(np.pi, self.angles)

    def approaches(self) -> Array:
        """Return, for each ``[leg, vertex]``, the way to the point nearest the centre + i miss."""
        return (self.vertices + 1j * self.beam_offset) * np.exp(-1j * self.leg_angles()[:, None])

    def reaches(self) -> Array:
        nearest = self.approaches()
        half_chord = np.sqrt(np.maximum(self.radius**2 - nearest.imag**2, 0))
        return np.maximum([nearest.real - half_chord, nearest.real + half_chord], 0)[:, :, None]

    @property
    def half_sides(self) -> tuple[float, float]:
        return self.radius, self.radius

    def distance(self, points: Array) -> Array:
        return np.abs(points) - self.radius

    def detector_radii(self) -> Array:
        """Return the stable radius of each detector on its own."""
        angles, tilt = self.angles.reshape(-1), math.asin(self.beam_offset / self.radius)
        turns = np.where(np.abs(angles) < np.pi / 2, np.abs(angles - tilt), np.pi / 2)
        return self.radius * np.sin(np.minimum(turns, np.pi / 2))

    def is_stable(self, points: Array) -> Array:
        return np.abs(points) < self.detector_radii().max()

    def unseen_share(self, points: Array) -> Array:
        radius = self.detector_radii().max()
        outside = 2 / np.pi * np.arccos(radius / np.maximum(np.abs(points), radius))
        return np.where(np.abs(points) < self.central_hole() - self.spacing, 1, outside)

    def why_unseen(self) -> tuple[str, str]:
        return (
            f"The object reaches beyond the stable radius, r = {self.detector_radii().max():.3g}. "
            "Outside it these detectors cannot recover edges, however well the image fits.",
            "Add a detector at a wider angle.",
        )

    def is_scored(self, points: Array, pixel: float) -> Array:
        return super().is_scored(points, pixel) & (np.abs(points) > pixel)  # as in the paper

    def grazing(self) -> tuple[int, float] | None:
        radii, t = self.detector_radii(), self.vertices
        if radii.max() > 0.99 * self.radius or t.size < 2:
            return None
        steps_left = (math.sqrt(self.radius**2 - self.beam_offset**2) - t[-1]) / (t[-1] - t[-2])
        return (int(np.argmax(radii)), max(steps_left, 0)) if steps_left <= 3 else None

    def central_hole(self) -> float:
        return float(np.abs(self.approaches()[1:].imag).min())

    @property
    def is_redundant(self) -> bool:
        both_sides = min(-self.vertices[0], self.vertices[-1]) > self.radius / 4
        return super().is_redundant or bool(both_sides)

    @property
    def per_radius(self) -> int:
        """The paper's M: the number of vertices on the fuller side of the centre."""
        return int(max(np.count_nonzero(self.vertices >= 0), np.count_nonzero(self.vertices <= 0)))

    def pixels(self) -> tuple[int, int]:
        return max(self.per_radius, 2), max(self.per_radius, 2)

    def outlines(self) -> dict[str, Patch]:
        from matplotlib.patches import Circle

        stable = Circle((0, 0), self.detector_radii().max())
        return {"region": Circle((0, 0), self.radius), "stable radius": stable}


class DiscGeometry(Geometry):
    r"""Broken rays in a disc.

    With :math:`e(a) = (\cos a, \sin a)`, light runs along :math:`-e(\beta)` to the vertex
    :math:`t\,e(\beta) + b\,e(\beta + \pi/2)`, and leaves along :math:`-e(\beta + \theta)`. Positive
    theta is a left turn. A geometry is immutable, hashable and picklable, and ``geometry[i::n]``
    picks some of its sources.

    Parameters
    ----------
    scatter_angle : float or sequence of float
        theta in radians, with ``0 < |theta| < pi``. A sequence gives one detector for each angle,
        and the data a leading detector axis.
    sources : int, sequence of float or odl.RectPartition
        A count (equispaced from 0, with 2 pi left out), or increasing angles beta in radians.
    vertices : int, sequence of float or odl.RectPartition
        A count (the cell centres of [0, R]), or increasing positions t in [-R, R].
    radius : float
        R, in the image's unit of length.
    beam_offset : float
        b, by which the beams miss the centre. Only the parts of a ray inside the disc count.
    beam_width, detector_width : float
        The full widths at half maximum of a Gaussian profile across the beam, and across the
        detector's line of sight. A reading is the mean over thin rays with the same directions.

    Examples
    --------
    >>> geometry = DiscGeometry([np.pi / 6, -np.pi / 4], sources=90, vertices=4)
    >>> geometry.shape
    (2, 90, 4)
    >>> geometry.vertex_positions.tolist()
    [0.125, 0.375, 0.625, 0.875]
    """

    __slots__ = ()
    _kind = DiscLayout

    def __init__(
        self,
        scatter_angle: ArrayLike,
        sources: ArrayLike = 150,
        vertices: ArrayLike = 150,
        *,
        radius: float = 1.0,
        beam_offset: float = 0.0,
        beam_width: float = 0.0,
        detector_width: float = 0.0,
    ) -> None:
        radius = validate.positive("radius", radius)
        if abs(validate.number("beam_offset", beam_offset)) >= radius:
            raise ValueError(
                f"{arg('beam_offset')} must be smaller than the radius, {radius:g}, or the beams "
                f"miss the disc; got {beam_offset}. Give {arg('radius')} in the same unit."
            )
        angles, sources = axes.scatter_angles(scatter_angle), _source_angles(sources)
        vertices = axes.positions("vertices", vertices, 0, radius, "disc", "radius")
        offset, widths = (
            float(beam_offset) + 0.0,
            checked_widths(beam_width, detector_width, radius),
        )
        self._layout = DiscLayout(angles, sources, vertices, radius, offset, widths=widths)

    @property
    def radius(self) -> float:
        """The radius R of the disc."""
        return self._layout.radius

    @property
    def beam_offset(self) -> float:
        """The signed distance b by which the beams miss the centre."""
        return self._layout.beam_offset

    @property
    def source_angles(self) -> Array:
        """The angle beta of each source."""
        return self._layout.sources.view()

    @property
    def stable_radius(self) -> float:
        """The radius inside which inversion is stable.

        For centred beams it is ``R |sin(theta)|`` for the widest detector, and R if one lies at 90
        degrees or beyond.
        """
        return float(self._layout.detector_radii().max())


def disc_space(
    shape: int | Sequence[int],
    *,
    radius: float = 1.0,
    dtype: DTypeLike = "float64",
    height: float | None = None,
) -> Space:
    """Return the `odl.uniform_discr` on the square round a disc.

    Parameters
    ----------
    shape : int or sequence of int
        Pixels across, or ``(nx, ny)``, or ``(nx, ny, nz)`` for a stack of slices.
    radius : float
        The space covers [-radius, radius] in x and y.
    dtype : data-type
        float32, float64, complex64 or complex128.
    height : float, optional
        The extent of a stack in z, centred on 0. By default slices are one pixel thick.

    Examples
    --------
    >>> disc_space(100, radius=2.0).cell_sides.tolist()
    [0.04, 0.04]
    """
    radius = validate.positive("radius", radius)
    return centred_space(shape, (radius, radius), dtype, height)


def _source_angles(value: ArrayLike) -> Array:
    if isinstance(value, numbers.Number):
        return np.linspace(0, 2 * np.pi, axes.checked_count("sources", value), endpoint=False)
    angles = axes.increasing("sources", value)
    span = np.ptp(angles)
    # The last of a closed circle of measured angles may overshoot by its jitter.
    if span > 2 * np.pi * (1 + max(10 * axes.ROUNDING, min(0.3 / angles.size, 0.01))):
        remedy = axes.if_degrees("sources")
        if span < 6 * np.pi:
            remedy = f" `io.load` folds angles that run past one turn.{remedy}"
        raise ValueError(
            f"{arg('sources')} must be in radians and span at most 2 pi; got {angles[0]:g} to "
            f"{angles[-1]:g}.{remedy}"
        )
    return angles
