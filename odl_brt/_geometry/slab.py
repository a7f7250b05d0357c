"""The slab of Florescu, Markel and Schotland: parallel beams through a rectangle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._core import validate
from .._core.arrays import Array, Space
from . import axes
from .base import Geometry
from .grids import centred_space
from .layout import Layout
from .widths import Widths, checked_widths

if TYPE_CHECKING:
    from matplotlib.patches import Patch


@dataclass(frozen=True, eq=False)
class SlabLayout(Layout):
    width: float
    thickness: float

    name = "slab"
    has_walls = True

    def origins(self) -> Array:
        return self.sources + 0j

    def axes(self) -> Array:
        return np.full(self.sources.size, 1j)

    def directions(self) -> Array:
        legs = np.append(-1j, 1j * np.exp(1j * self.angles))
        return np.broadcast_to(legs[:, None], (legs.size, self.sources.size))

    def moved_across(self, distance: float, margin: float = 0.0) -> Self:
        wider = replace(self, width=self.width + 2 * margin, thickness=self.thickness + 2 * margin)
        return replace(wider, sources=self.sources + distance, widths=Widths())

    def reaches(self) -> Array:
        ends = np.reshape([0, 2 * (self.width + self.thickness)], (2, 1, 1, 1))
        return np.broadcast_to(ends, (2, 1 + self.detectors, 1, self.vertices.size))

    @property
    def half_sides(self) -> tuple[float, float]:
        return self.width / 2, self.thickness / 2

    def unseen_share(self, points: Array) -> Array:
        seen = np.ones(points.shape, bool)
        for axis, part in ((self.sources, points.real), (self.vertices, points.imag)):
            step = np.ptp(axis) / max(axis.size - 1, 1)
            seen &= (axis[0] - step <= part) & (part <= axis[-1] + step)
        return 1.0 - seen

    def why_unseen(self) -> tuple[str, str]:
        return "The object reaches beyond the scanned range.", "Scan all of it."

    def outlines(self) -> dict[str, Patch]:
        from matplotlib.patches import Rectangle

        corner = -self.width / 2, -self.thickness / 2
        return {"region": Rectangle(corner, self.width, self.thickness)}


class SlabGeometry(Geometry):
    r"""Broken rays in a rectangular slab, centred on the origin.

    Light enters at (x, -thickness/2), runs along +y to the vertex (x, y), and leaves along
    :math:`(-\sin\theta, \cos\theta)` as far as the slab's edge. Positive theta is a left turn.
    So ``data[source, vertex]`` is laid out like ``image[x, y]``. A geometry is immutable, hashable
    and picklable, and ``geometry[i::n]`` picks some of its sources.

    Parameters
    ----------
    scatter_angle : float or sequence of float
        theta in radians, with ``0 < |theta| < pi``. A sequence gives one detector for each angle,
        and the data a leading detector axis.
    sources, vertices : int, sequence of float or odl.RectPartition
        Increasing positions x and y, or counts, which give cell centres.
    width, thickness : float
        The slab's extent in x and in y, in the image's unit of length.
    beam_width, detector_width : float
        The full widths at half maximum of a Gaussian profile across the beam, and across the
        detector's line of sight. A reading is the mean over thin rays with the same directions.

    Examples
    --------
    >>> geometry = SlabGeometry(np.pi / 4, sources=4, vertices=2, thickness=1.0)
    >>> geometry.source_positions.tolist(), geometry.vertex_positions.tolist()
    ([-0.75, -0.25, 0.25, 0.75], [-0.25, 0.25])
    """

    __slots__ = ()
    _kind = SlabLayout

    def __init__(
        self,
        scatter_angle: ArrayLike,
        sources: ArrayLike = 150,
        vertices: ArrayLike = 150,
        *,
        width: float = 2.0,
        thickness: float = 2.0,
        beam_width: float = 0.0,
        detector_width: float = 0.0,
    ) -> None:
        x, y = _half_sides(width, thickness)
        angles = axes.scatter_angles(scatter_angle)
        sources = axes.positions("sources", sources, -x, x, "slab", "width")
        vertices = axes.positions("vertices", vertices, -y, y, "slab", "thickness")
        widths = checked_widths(beam_width, detector_width, max(x, y))
        self._layout = SlabLayout(angles, sources, vertices, 2 * x, 2 * y, widths=widths)

    @property
    def width(self) -> float:
        """The slab's extent in x, across the beams."""
        return self._layout.width

    @property
    def thickness(self) -> float:
        """The slab's extent in y, along the beams."""
        return self._layout.thickness

    @property
    def source_positions(self) -> Array:
        """The position x of each source."""
        return self._layout.sources.view()


def slab_space(
    shape: int | Sequence[int],
    *,
    width: float = 2.0,
    thickness: float = 2.0,
    dtype: DTypeLike = "float64",
    height: float | None = None,
) -> Space:
    """Return the `odl.uniform_discr` on a slab.

    Parameters
    ----------
    shape : int or sequence of int
        Pixels along each side, or ``(nx, ny)``, or ``(nx, ny, nz)`` for a stack of slices.
    width, thickness : float
        The extent in x and in y, centred on 0.
    dtype, height
        As for `disc_space`.

    Examples
    --------
    >>> slab_space((100, 25), width=4.0, thickness=1.0).cell_sides.tolist()
    [0.04, 0.04]
    """
    return centred_space(shape, _half_sides(width, thickness), dtype, height)


def _half_sides(width: float, thickness: float) -> tuple[float, float]:
    return validate.positive("width", width) / 2, validate.positive("thickness", thickness) / 2
