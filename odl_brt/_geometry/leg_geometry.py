"""Any broken rays, as a list of their straight legs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array, as_array, as_real, require_finite
from .._core.memory import require_memory
from .axes import if_degrees
from .legs import HALF_LINE, Legs
from .widths import checked_widths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each leg holds two points, and perhaps a weight and a decay.
_BYTES_PER_LEG = 48


class LegGeometry:
    r"""Readings that are each a sum of integrals along straight legs.

    For a leg from a to b, with r the distance from a, a reading is

    .. math:: g = \sum_\text{legs} w \int_0^{|b - a|} r^m e^{-d r}
              f\left(a + r \frac{b - a}{|b - a|}\right) dr.

    Only the parts of the legs inside the image's space count. A leg of weight or length zero adds
    nothing, so readings may have different numbers of legs. The readings may come in any order. A
    geometry is immutable, hashable and picklable, and ``geometry[index]`` picks some of them.

    Parameters
    ----------
    starts, ends : array
        The points a and b, as ``[..., leg, xy]``, which broadcast. The leading axes, in any number,
        are the shape of the data.
    weights, decay : number or array
        w and d, which broadcast to ``[..., leg]``. The decay is per unit of length.
    moment : {0, 1, 2}
        m.

    Examples
    --------
    >>> path = np.array([[[-1, 0], [0, 1], [1, 0]]])  # one ray that is reflected once
    >>> LegGeometry(path[..., :-1, :], path[..., 1:, :])
    LegGeometry(<(1,) readings of 2 legs>)
    """

    __slots__ = ("__weakref__", "_legs")
    __iter__ = None  # indexing picks readings, but a geometry is no sequence

    def __init__(
        self,
        starts: ArrayLike,
        ends: ArrayLike,
        *,
        weights: ArrayLike = 1.0,
        decay: ArrayLike = 0.0,
        moment: int = 0,
    ) -> None:
        points = {"starts": _points("starts", starts), "ends": _points("ends", ends)}
        if max(own.ndim for own in points.values()) == 0:
            raise ValueError(
                "`starts` and `ends` must be [..., leg, xy]; both are a single point. For one leg "
                "to a reading, add that axis with `points[..., None, :]`."
            )
        factors = _factors(weights, decay)
        shape = _common_shape(points | factors)
        start, end = (np.array(np.broadcast_to(own, shape), order="C") for own in points.values())
        self._legs = _legs_with(start, end, factors, moment)

    @classmethod
    def broken(
        cls,
        sources: ArrayLike,
        vertices: ArrayLike,
        detectors: ArrayLike,
        *,
        beam_width: float = 0.0,
        detector_width: float = 0.0,
    ) -> LegGeometry:
        """Return rays that run from a source to a vertex, and on to a detector.

        Leg 0 runs from the vertex to the source, and leg 1 from the vertex to the detector.

        Parameters
        ----------
        sources, vertices, detectors : array
            Points ``[..., xy]``, which broadcast. If the first axis holds detectors that share
            their vertices, `optics` can cancel an unknown scattering between them.
        beam_width, detector_width : float
            As for `DiscGeometry`.

        Examples
        --------
        >>> vertices = np.array([[0.0, 0.0], [0.0, 0.5]])
        >>> LegGeometry.broken([0, -1], vertices, [[[1, 1]], [[-1, 1]], [[1, 0]]]).shape
        (3, 2)
        """
        given = {"sources": sources, "vertices": vertices, "detectors": detectors}
        points = {name: _points(name, own) for name, own in given.items()}
        shape = _common_shape({name: own[..., None] for name, own in points.items()}, legs=2)
        starts, ends = np.empty((2, *shape), complex)
        starts[...] = points["vertices"][..., None]
        ends[..., 0], ends[..., 1] = points["sources"], points["detectors"]
        legs = Legs(starts, ends, np.array(1.0), np.array(0.0), is_broken=True)
        if beam_width != 0 or detector_width != 0:
            low, high = legs.bounds()
            widths = checked_widths(beam_width, detector_width, abs(high - low) / 2)
            legs = replace(legs, widths=widths)
        return geometry_of(legs)

    @classmethod
    def star(
        cls,
        vertices: ArrayLike,
        angles: ArrayLike,
        *,
        weights: ArrayLike = 1.0,
        decay: ArrayLike = 0.0,
        moment: int = 0,
    ) -> LegGeometry:
        """Return half-lines that start together: a V-line has two, and a star any number.

        Parameters
        ----------
        vertices : array
            Points ``[..., xy]``.
        angles : array
            The directions ``[..., leg]``, in radians anticlockwise from +x.
        weights, decay, moment
            As for `LegGeometry`.

        Examples
        --------
        >>> LegGeometry.star(np.zeros((5, 4, 2)), np.deg2rad([90, 210, 330])).starts.shape
        (5, 4, 3, 2)
        """
        points = _points("vertices", vertices)[..., None]
        turns = require_finite("angles", np.atleast_1d(as_real("angles", angles)))
        # A turn and an opening angle may add up to more than a full turn, but not to two.
        if np.abs(turns).max(initial=0) > 4 * np.pi:
            raise ValueError(
                f"`angles` must be in radians, within two full turns; got {turns.min():g} to "
                f"{turns.max():g}.{if_degrees('angles')}"
            )
        factors = _factors(weights, decay)
        shape = _common_shape({"vertices": points, "angles": turns} | factors)
        starts = np.array(np.broadcast_to(points, shape), order="C")
        reach = HALF_LINE * max(np.abs(points).max(), 1)
        return geometry_of(_legs_with(starts, starts + reach * np.exp(1j * turns), factors, moment))

    @property
    def starts(self) -> Array:
        """Where each leg starts, as ``[..., leg, xy]``."""
        return _coordinates(self._legs.starts)

    @property
    def ends(self) -> Array:
        """Where each leg ends, likewise. The half-lines of `star` end very far away."""
        return _coordinates(self._legs.ends)

    @property
    def beam_width(self) -> float:
        """The beam's full width at half maximum."""
        return self._legs.widths.beam_width

    @property
    def detector_width(self) -> float:
        """The same across the detectors' lines of sight."""
        return self._legs.widths.detector_width

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one slice's data."""
        return self._legs.shape

    def plot(self, *, rays: int | ArrayLike | slice | tuple = 8, ax: Axes | None = None) -> Axes:
        """Draw a few of the rays, each in a colour of its own, above the places where legs start.

        `rays` is their number, or an index of the data's axes, as in ``np.s_[0, ::5]``. By default,
        `ax` is that of a new figure.
        """
        from .drawing import draw_legs

        legs = self._legs
        if isinstance(rays, int | np.integer):
            count = min(validate.integer("rays", rays), legs.size)
            chosen = np.random.default_rng(0).choice(legs.size, count, replace=False)
            rays = np.unravel_index(chosen, legs.shape)
        return draw_legs(legs, legs_of(self[rays]), ax)

    def __getitem__(self, index: ArrayLike | slice | tuple) -> LegGeometry:
        """Return the geometry of ``data[index]``."""
        picked = self._legs.picked(index)
        if picked.size == 0:
            raise IndexError(f"The index must pick one or more readings; got {index!r:.60}.")
        return geometry_of(picked)

    def __reduce__(self) -> tuple:
        return geometry_of, (self._legs,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LegGeometry) and self._legs.digest == other._legs.digest

    def __hash__(self) -> int:
        return hash(self._legs.digest)

    def __repr__(self) -> str:
        legs = self._legs
        if legs.is_broken:
            widths = "".join(f", {name}={width}" for name, width in legs.widths.given.items())
            return f"LegGeometry.broken(<{legs.shape} rays>{widths})"
        count = legs.starts.shape[-1]
        parts = [f"<{legs.shape} readings of {count} leg{'s' if count > 1 else ''}>"]
        for name, own, default in (("weights", legs.weights, 1), ("decay", legs.decay, 0)):
            if own.ndim:
                parts.append(f"{name}=<{own.min():.6g} to {own.max():.6g}>")
            elif own != default:
                parts.append(f"{name}={own}")
        if legs.moment:
            parts.append(f"moment={legs.moment}")
        return f"LegGeometry({', '.join(parts)})"


def legs_of(geometry: LegGeometry) -> Legs:
    """Return the private side of a geometry."""
    return geometry._legs  # noqa: SLF001


def geometry_of(legs: Legs) -> LegGeometry:
    """Return the geometry of legs that were checked already."""
    geometry = object.__new__(LegGeometry)
    geometry._legs = legs
    return geometry


def _points(name: str, value: ArrayLike) -> Array:
    """Return ``[..., xy]`` as complex numbers. An axis that only repeats is cut to length 1."""
    given = as_array(name, value)
    if given.shape[-1:] != (2,) or given.size == 0:
        remedy = "Join x and y with `np.stack([x, y], axis=-1)`."
        if given.shape[-1:] == (3,):
            remedy = "Legs lie in the plane of a slice, so leave out z."
        raise ValueError(
            f"`{name}` must be points [..., xy], with a last axis of 2; got shape {given.shape}. "
            + remedy
        )
    steps = given.strides[:-1]
    distinct = as_real(name, given[tuple(slice(None if step else 1) for step in steps)])
    require_finite(name, distinct, "Leave those readings out, or give their legs any points.")
    return np.broadcast_to(distinct[..., 0] + 1j * distinct[..., 1], given.shape[:-1])


def _coordinates(points: Array) -> Array:
    return points.view(float).reshape(*points.shape, 2)


def _factors(weights: ArrayLike, decay: ArrayLike) -> dict[str, Array]:
    given = {"weights": weights, "decay": decay}
    return {name: require_finite(name, as_real(name, own)) for name, own in given.items()}


def _common_shape(arrays: dict[str, Array], legs: int = 1) -> tuple[int, ...]:
    """Return the shape ``[..., leg]`` to which arrays broadcast, if it fits in memory."""
    try:
        shape = np.broadcast_shapes((1, legs), *(own.shape for own in arrays.values()))
    except ValueError:
        shown = ", ".join(f"`{name}` {own.shape}" for name, own in arrays.items() if own.ndim)
        raise ValueError(
            f"The arguments must broadcast to one shape [..., leg]; less any axis xy, they give "
            f"{shown}. Add the axes that one of them lacks, as in `points[:, None]`."
        ) from None
    if math.prod(shape) == 0:
        raise ValueError(f"A geometry needs one or more legs; the arguments give shape {shape}.")
    remedy = "Check that the arguments broadcast as you meant, or use fewer legs."
    require_memory(f"A geometry of {shape} legs", _BYTES_PER_LEG * math.prod(shape), remedy)
    return shape


def _legs_with(starts: Array, ends: Array, factors: dict[str, Array], moment: int) -> Legs:
    def spread(own: Array) -> Array:
        is_one_number = own.min() == own.max()
        return np.array(own.flat[0] if is_one_number else np.broadcast_to(own, starts.shape))

    weights, decay = spread(factors["weights"]), spread(factors["decay"])
    return Legs(starts, ends, weights, decay, validate.integer("moment", moment, 0, 2))
