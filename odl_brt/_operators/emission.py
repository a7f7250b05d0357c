"""Fluorescence and emission tomography with self-absorption, as an ODL operator."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
import odl
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array, Element, Space, Values, as_real, as_values, frozen, is_element
from .._core.chunks import is_dataset, sliceable, source_of
from .._core.messages import arg
from .._geometry.axes import if_degrees
from .._geometry.grids import (
    PixelGrid,
    cell_weight,
    end_weights,
    heights_of,
    partition_with,
    require_image_space,
)
from .._geometry.views import Views
from .._geometry.widths import checked_width
from .._projector.wide import Projection
from .base import SliceOperator, keeping_sign, split_among
from .emission_instrument import Emission
from .emission_parts import Parts, coefficients, corners, emission_range
from .instrument import Instrument

# ODL's geometries are told by name, since importing its tomography package would load ASTRA.
_KINDS = {2: "Parallel2dGeometry", 3: "Parallel3dAxisGeometry"}
_CAMERA = "ParallelHoleCollimatorGeometry"
# Positions agree within this share of a pixel, which leaves room for their rounding to float32.
_SAME_PLACE = 0.01

# ODL's parallel geometries, whose module depends on its version and would load ASTRA.
OdlGeometry: TypeAlias = Any


class Sampled(Protocol):
    """A phantom."""

    def sample(self, space: Space, *, subsamples: int = 8) -> Element: ...


class EmissionTransform(SliceOperator):
    r"""The light that an uncollimated detector collects from each beam, as a linear `odl.Operator`.

    For the density f of an emitter, a reading adds up the broken rays from a beam's vertices p:

    .. math:: g = \int f(p) \exp\left(-\int_\text{first leg} \mu_\text{in}
              - \int_\text{second leg} \mu_\text{out}\right) dp.

    It takes the place of ODL's `RayTransform`, has the same range, and agrees with it when nothing
    attenuates. Its adjoint is exact, and it needs no ASTRA.

    Parameters
    ----------
    space : odl.DiscretizedSpace
        A cell-centred 2-D or 3-D `odl.uniform_discr`.
    geometry : odl.tomo.Parallel2dGeometry or odl.tomo.Parallel3dAxisGeometry
        In 3-D the axis is z, and the detector has one row for each slice.
    scatter_angle : float or sequence of float, optional
        The left turn from the beam to the detector, in radians. A sequence adds a leading detector
        axis. An angle of 0 without `attenuation_in` is the attenuated Radon transform of SPECT.
        The default is pi / 2, but 0 for a `ParallelHoleCollimatorGeometry`, whose angles count from
        the direction of its camera.
    attenuation_in, attenuation_out : number, Phantom, element or array
        The attenuation of the beam and of the emitted light, per unit of length. Both are zero
        outside `space`. A volume may be given that of one slice. It may also be given a Dask array,
        an HDF5 dataset, a Zarr array or a memory map, which is read only when it is needed.
    aperture : float
        The detector's full opening angle in the plane, in radians.
    shifts : float or array
        A length, one for each view, or ``[view or 1, slice]`` in a volume. A beam that `geometry`
        puts at s on the detector's axis really lies at s + shift. `calibrate` finds them.
    beam_width : float
        The full width at half maximum of the beam's Gaussian profile, in the plane of the slice.

    Examples
    --------
    >>> from importlib import import_module
    >>> import odl_brt as brt
    >>> tomo = import_module("odl.tomo" if odl.__version__ < "1" else "odl.applications.tomo")
    >>> space = brt.disc_space(32)
    >>> op = EmissionTransform(space, tomo.parallel_beam_geometry(space), attenuation_out=0.5)
    >>> bool(op(space.one()).asarray().max() < 2)
    True
    """

    def __init__(
        self,
        space: Space,
        geometry: object,
        *,
        scatter_angle: ArrayLike | None = None,
        attenuation_in: Values | Sampled = 0.0,
        attenuation_out: Values | Sampled = 0.0,
        aperture: float = 0.0,
        shifts: ArrayLike = 0.0,
        beam_width: float = 0.0,
    ) -> None:
        require_image_space(space)
        _require_parallel(space, geometry)
        if scatter_angle is None:
            scatter_angle = 0.0 if _is_a(geometry, _CAMERA) else np.pi / 2
        angles = as_real("scatter_angle", scatter_angle)
        if angles.ndim > 1 or angles.size == 0 or not np.all(np.abs(angles) <= 2 * np.pi):
            raise ValueError(
                f"{arg('scatter_angle')} must be one angle or a sequence of them, in radians; got "
                f"{scatter_angle!r}." + if_degrees("scatter_angle")
            )
        if not 0 <= validate.number("aperture", aperture) <= 2 * np.pi:
            raise ValueError(
                f"`aperture` must be from 0 to 2 pi radians; got {aperture}.{if_degrees(aperture)}"
            )
        given = attenuation_in, attenuation_out
        before, after = map(_attenuation, ("attenuation_in", "attenuation_out"), given, [space] * 2)
        partition = cast(Any, geometry).partition
        weight = float(partition.extent.prod()) / partition.size if space.is_weighted else 1.0
        if space.is_weighted and not np.isclose(cell_weight(space), space.cell_volume):
            weight = cell_weight(space)
        views = _views(space, geometry, angles)
        data = emission_range(space, partition, weight, angles)
        phantoms = tuple(cast(Any, mu) if _is_phantom(mu) else None for mu in given)
        parts = Parts(space, geometry, data, views, float(aperture), before, after)
        parts = _with_shifts(_with_heights(parts), shifts)
        width = checked_width("beam_width", beam_width, max(views.half_sides))
        self._set_up(replace(parts, phantoms=phantoms, beam_width=width))

    def _set_up(self, parts: Parts) -> None:
        self._parts = parts
        # The attenuation may differ from slice to slice, so a volume is one plane here.
        SliceOperator.__init__(self, parts.space, parts.data_space, stacked=False)

    @cached_property
    def _projector(self) -> Projection:
        return self._parts.projector(PixelGrid.of(self.domain))

    @property
    def shifts(self) -> Array:
        """How far the beams of each view lie from where `geometry` puts them.

        If that differs from slice to slice, it is ``[view, slice]``.
        """
        views = self._parts.views
        shifts = views.shifts[:, None] + views.slice_shifts
        return frozen(shifts if shifts.shape[1] > 1 else shifts[:, 0])

    @property
    def beam_width(self) -> float:
        """The beam's full width at half maximum."""
        return self._parts.beam_width

    @property
    def geometry(self) -> object:
        """ODL's geometry of the beams."""
        return self._parts.geometry

    def _instrument(self) -> Instrument:
        return Emission(self, self._parts, _instrument_of_parts)

    def _apply(self, stack: Array) -> Array:
        rays = self._projector.forward(stack.reshape(*stack.shape[:2], -1))
        return keeping_sign(stack, rays.reshape(*self.range.shape, -1))

    def _transpose(self, stack: Array) -> Array:
        image = self._projector.transpose(stack.reshape(*self._parts.views.full_shape, -1))
        return keeping_sign(stack, image.reshape(*self.domain.shape, -1))

    def subsets(self, count: int) -> list[EmissionTransform]:
        """Return `count` operators that share out the views, for Kaczmarz and OSEM.

        Subset i has views i, i + count, and so on. Each keeps this operator's data weights, so
        their back-projections add up to the whole one. `split` shares out the data to match.
        """
        count = validate.integer("count", count, 1, self._parts.views.sources.size)
        return [self._subset(slice(first, None, count)) for first in range(count)]

    def _subset(self, picks: slice) -> EmissionTransform:
        parts, views = self._parts, self._parts.views
        # ODL may weight the first and the last view less, and a subset that has one must too.
        ends, factors = end_weights(self.range)[views.angles.ndim :], np.ones(views.sources.size)
        factors[[0, -1]] = ends[0]
        factors, weight = factors[picks], cell_weight(self.range)
        ends[0] = factors[[0, -1]]
        if factors.size == 1:  # a lone cell is never cut
            weight *= factors[0]
        views = views.picked(picks)
        geometry = _with_angles(parts.geometry, views.sources)
        partition = partition_with(geometry.partition.coord_vectors, ends)
        data = emission_range(self.domain, partition, weight, views.angles)
        return _from_parts(replace(parts, geometry=geometry, data_space=data, views=views))

    def split(self, data: Values, count: int) -> list[Element]:
        """Return copies of the parts of `data` that belong to ``subsets(count)``."""
        values = as_values("data", data, self.range)
        return split_among(self.subsets(count), values, self._parts.views.angles.ndim)

    def __reduce__(self) -> tuple:
        geometry = copy.copy(self._parts.geometry)
        vars(geometry).update({name: {} for name in vars(geometry) if name.endswith("_cache")})
        return _from_parts, (replace(self._parts, geometry=geometry),)

    def __repr__(self) -> str:
        shown = ", ".join(" ".join(repr(part).split()) for part in (self.domain, self.geometry))
        return f"EmissionTransform({shown}, scatter_angle={self._parts.views.angles.tolist()})"


def _from_parts(parts: Parts) -> EmissionTransform:
    op = EmissionTransform.__new__(EmissionTransform)
    op._set_up(parts)  # noqa: SLF001
    return op


def _instrument_of_parts(parts: Parts) -> Instrument:
    return _from_parts(parts)._instrument()  # noqa: SLF001


def _with_heights(parts: Parts) -> Parts:
    if parts.space.ndim == 2:
        return parts
    heights = heights_of(parts.space)
    return replace(parts, heights=heights, top=float(heights[-1]))


def _with_shifts(parts: Parts, shifts: ArrayLike) -> Parts:
    moves, views = as_real("shifts", shifts), parts.views.sources.size
    shapes, by_slice = [(), (views,)], ""
    if parts.space.ndim == 3:
        slices = parts.space.shape[2]
        shapes += [(1, slices), (views, slices)]
        by_slice = f", or have the shape {shapes[2]} or {shapes[3]}"
    if moves.shape not in shapes or not np.isfinite(moves).all():
        raise ValueError(
            f"`shifts` must be one finite length, or one for each of the {views} views{by_slice}; "
            f"got {shifts!r:.60}, of shape {moves.shape}."
        )
    if moves.ndim == 2:
        return parts.with_views(slice_shifts=moves)
    return parts.with_views(shifts=parts.views.shifts + moves)


def _rebuild(*stored: Any) -> EmissionTransform:
    """Open a pickle of version 0.3, which names this function."""
    space, geometry, partition, weight, _, angles, aperture, attenuations = stored
    views, data = _views(space, geometry, angles), emission_range(space, partition, weight, angles)
    return _from_parts(_with_heights(Parts(space, geometry, data, views, aperture, *attenuations)))


def _views(space: Space, geometry: OdlGeometry, angles: Array) -> Views:
    (positions, *rows), first = geometry.det_partition.coord_vectors, geometry.angles[0]
    ends = [(end, rows[0][0]) if rows else end for end in positions[[0, -1]]]
    points = np.array([complex(*geometry.det_point_position(first, end)[:2]) for end in ends])
    direction = -complex(*geometry.det_to_src(first, ends[0])[:2])
    sense = float(np.sign(geometry.axis[2])) if rows else 1.0
    pivot = complex(*geometry.translation[:2])
    # ODL takes `det_to_src` from the detector's axes, so it may point through a camera's back.
    if _is_a(geometry, _CAMERA) and ((points[0] - pivot) / direction).real < 0:
        direction = -direction
    heading = complex(direction * np.exp(-1j * sense * first))
    across = ((points - pivot) / (-1j * direction)).real
    stretch = (across[-1] - across[0]) / np.ptp(positions) if positions.size > 1 else 1.0
    placing = pivot, heading, sense, float(stretch), float(across[0] - stretch * positions[0])
    low, high = corners(space)
    return Views(angles, geometry.angles, positions, low, high, *placing, 0 * geometry.angles)


def _with_angles(geometry: OdlGeometry, angles: Array) -> OdlGeometry:
    """Return a geometry with other views. ODL's slicing adds `translation` to its own, in place."""
    names = ["det_axis_init"] if geometry.ndim == 2 else ["det_axes_init", "axis"]
    options = {name: np.array(getattr(geometry, name)) for name in [*names, "translation"]}
    options["det_pos_init"] = geometry.det_pos_init - geometry.translation
    if _is_a(geometry, _CAMERA):
        options["orig_to_det_init"] = options.pop("det_pos_init")
        options["det_radius"] = geometry.det_radius
    known = *_KINDS.values(), _CAMERA
    kind = next(kind for kind in type(geometry).__mro__ if kind.__name__ in known)
    return kind(odl.nonuniform_partition(angles.copy()), geometry.det_partition, **options)


def _is_a(geometry: object, kind: str) -> bool:
    return kind in [parent.__name__ for parent in type(geometry).__mro__]


def _require_parallel(space: Space, geometry: OdlGeometry) -> None:
    wanted = _KINDS[space.ndim]
    if not _is_a(geometry, wanted):
        raise TypeError(
            f"`geometry` must be ODL's {wanted} for a {space.ndim}-D space; got "
            f"{type(geometry).__name__}. ODL's `parallel_beam_geometry(space)` makes one."
        )
    if space.ndim == 3:
        (across, rows), angle = geometry.det_partition.coord_vectors, geometry.angles[0]
        heights = geometry.det_point_position(angle, (across[0], rows))[:, 2]
        slices, near = space.grid.coord_vectors[2], _SAME_PLACE * space.cell_sides[2]
        beam = geometry.det_to_src(angle, (across[0], rows[0]))
        level = np.abs([*geometry.axis[:2], geometry.det_axes_init[0][2], beam[2]]).max() < 1e-9
        if not level or heights.shape != slices.shape or np.abs(heights - slices).max() > near:
            raise ValueError(
                "`geometry` must turn about z, with one detector row level with each of the "
                f"{slices.size} slices from {slices[0]:g} to {slices[-1]:g}; got {heights.size} "
                f"rows from {heights[0]:g} to {heights[-1]:g}, about {geometry.axis.tolist()}. "
                "Give the detector the space's partition in z."
            )


def _is_phantom(value: object) -> bool:
    """Tell a phantom from an array, such as a table of pandas, that has a `sample` of its own."""
    return hasattr(value, "sample") and not hasattr(value, "shape")


def _attenuation(name: str, value: Any, space: Space) -> Any:
    """Return ``[x, y, z or 1]``. A volume that is not in memory stays where it is."""
    plane = PixelGrid.of(space)
    if getattr(value.asarray() if is_element(value) else value, "requires_grad", False):
        raise TypeError(
            f"{arg(name)} requires a gradient, but none can reach it: the operator is linear in "
            "the emitter alone. Pass it with `.detach()`."
        )
    own: Any = getattr(value, "space", None)
    if hasattr(own, "min_pt"):
        shared = slice(min(own.ndim, space.ndim))  # one slice may serve a whole volume
        apart = [
            own.min_pt[shared] - space.min_pt[shared],
            own.max_pt[shared] - space.max_pt[shared],
        ]
        if np.any(np.abs(apart) > _SAME_PLACE * space.cell_sides[shared]):
            raise ValueError(
                f"{arg(name)} must cover the same rectangle and heights as `space`; got {own!r}. "
                "Resample it."
            )
    values = sliceable(name, value.sample(plane.space()) if _is_phantom(value) else value)
    if tuple(values.shape) not in ((), plane.shape, space.shape):
        raise ValueError(
            f"{arg(name)} must be a number or have the space's shape, {space.shape}; got "
            f"{values.shape}."
        )
    if values.ndim == 3 and type(values) is not np.ndarray:
        return source_of(values) if is_dataset(values) else values
    return coefficients(name, np.broadcast_to(values, values.shape or plane.shape))
