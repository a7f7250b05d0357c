"""The broken-ray transform as an ODL operator."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Space, Values, as_values
from .._core.messages import arg, warn
from .._geometry.base import AnyGeometry, geometry_from, layout_of, rays_in
from .._geometry.grids import (
    FAR_LARGER,
    PixelGrid,
    cell_weight,
    data_space,
    list_space,
    require_image_space,
)
from .._geometry.layout import Layout
from .._geometry.legs import Legs
from .._geometry.sampling import Sampling
from .._projector.legs import LegProjector
from .._projector.projector import Projector
from .._projector.wide import WideProjector, grid_projector, legs_projector
from .base import SliceOperator, keeping_sign, split_among
from .instrument import FinerPixels, Instrument, Maps
from .layout_adjustment import LayoutAdjustment
from .leg_instrument import ListedRays
from .mistakes import LayoutMisreadings
from .parts import Adjustment, Misreadings, NoiseModel, Scannable, Simulation, Slices, Vertices

Kind = TypeVar("Kind", bound=AnyGeometry)
_LEGS = "incoming", "outgoing"


class RayIntegrals(SliceOperator, Generic[Kind]):
    """The integrals of an image along one leg of each broken ray, or all."""

    def __init__(self, space: Space, geometry: Kind, data: Space, leg: str = "") -> None:
        super().__init__(space, data, stacked=space.ndim == 3)
        self._geometry, self._leg, self._rays = geometry, leg, rays_in(geometry)
        if leg and isinstance(self._rays, Legs):
            self._rays = self._rays.only(_LEGS.index(leg))
        self._projector = _projector(PixelGrid.of(space), self._rays, leg)

    @property
    def geometry(self) -> Kind:
        """The rays, as a `DiscGeometry`, a `SlabGeometry` or a `LegGeometry`."""
        return self._geometry

    def _apply(self, stack: Array) -> Array:
        rays = self._projector.forward(stack).reshape(*self._geometry.shape, -1)
        return rays if isinstance(self._rays, Legs) else keeping_sign(stack, rays)

    def _transpose(self, stack: Array) -> Array:
        image = self._projector.transpose(stack.reshape(*self._projector.data_shape, -1))
        return image if isinstance(self._rays, Legs) else keeping_sign(stack, image)

    def _instrument(self) -> Instrument:
        if isinstance(self._rays, Legs):
            return ListedRays(self, self._rays, self._instrument_on)
        return BrokenRays(self, self._leg)

    def _instrument_on(self, space: Space, geometry: AnyGeometry | None = None) -> Instrument:
        op = transform_on(space, self._geometry if geometry is None else geometry)
        return (getattr(op, self._leg) if self._leg else op)._instrument()  # noqa: SLF001

    def __reduce__(self) -> tuple:
        return _rebuild, (type(self), self.domain, self._geometry, self.range, self._leg)

    def __repr__(self) -> str:
        space, leg = " ".join(repr(self.domain).split()), self._leg and f".{self._leg}"
        return f"BrokenRayTransform({space}, {self._geometry!r}){leg}"


class BrokenRayTransform(RayIntegrals[Kind]):
    r"""The integrals of an image along broken rays, as a linear `odl.Operator`.

    For a vertex p, with u pointing back along the beam and v towards the detector,

    .. math:: g(p) = \int_0^\infty f(p + s u)\,ds + \int_0^\infty f(p + s v)\,ds,

    as far as the edge of the geometry's region. Data are line integrals in the space's unit of
    length, laid out as ``[source, vertex]``, with a leading detector axis if `scatter_angle` is a
    sequence, and a trailing z axis if the image has one. The image is interpolated linearly across
    each leg, and is zero outside its space. A `LegGeometry` has its own formula and shape of data.
    If the geometry has widths, each reading is the mean over thin rays.

    Parameters
    ----------
    space : odl.DiscretizedSpace
        Any cell-centred 2-D or 3-D `odl.uniform_discr`, real or complex, that meets the region.
    geometry : DiscGeometry, SlabGeometry or LegGeometry
        The rays, which are the same in every slice.

    Examples
    --------
    >>> import odl_brt as brt
    >>> geometry = brt.DiscGeometry(np.pi / 2, sources=8, vertices=[0.0, 0.6])
    >>> op = brt.BrokenRayTransform(brt.disc_space(64), geometry)
    >>> op(op.domain.one()).asarray()[0].round(9).tolist()  # the rays' lengths
    [2.0, 1.2]
    """

    def __init__(self, space: Space, geometry: Kind) -> None:
        require_image_space(space)
        rays = rays_in(geometry)
        if isinstance(rays, Legs):
            _require_a_leg_in(space, rays)
        else:
            _require_to_meet(space, rays)
        super().__init__(space, geometry, _data_space(space, rays))

    @cached_property
    def incoming(self) -> RayIntegrals:
        """The integrals from the source to the vertex, as an operator into the same range."""
        return self._one_leg("incoming")

    @cached_property
    def outgoing(self) -> RayIntegrals:
        """The integrals from the vertex to the detector. With `incoming` they add up to `op`."""
        return self._one_leg("outgoing")

    def _one_leg(self, leg: str) -> RayIntegrals:
        if isinstance(self._rays, Legs) and not self._rays.is_broken:
            raise ValueError(
                f"`{leg}` needs rays with a source and a detector, as from `LegGeometry.broken`; "
                f"got {self._geometry!r}. To keep one leg, give the others the weight 0."
            )
        return RayIntegrals(self.domain, self._geometry, self.range, leg)

    def subsets(self, count: int) -> list[BrokenRayTransform]:
        """Return `count` operators that share out the sources, for Kaczmarz and OSEM.

        Subset i has sources i, i + count, and so on. Each keeps this operator's data weight, so
        their back-projections add up to the whole one. `split` shares out the data to match.
        A `LegGeometry` is shared out along its first axis that is long enough, other than that of
        detectors which share their vertices.
        """
        before = (slice(None),) * self._subset_axis(count) if isinstance(self._rays, Legs) else ()
        picks = (slice(first, None, count) for first in range(self._checked(count)))
        parts = (self._geometry[(*before, pick) if before else pick] for pick in picks)
        return [transform_on(self.domain, part, cell_weight(self.range)) for part in parts]

    def split(self, data: Values, count: int) -> list[Element]:
        """Return copies of the parts of `data` that belong to ``subsets(count)``."""
        values = as_values("data", data, self.range)
        return split_among(self.subsets(count), values, self._subset_axis(count))

    def _subset_axes(self) -> range:
        axes = len(self._geometry.shape)
        if isinstance(self._rays, Legs):
            return range(1 if self._rays.detectors > 1 else 0, axes)
        return range(axes - 2, axes - 1)

    def _checked(self, count: int) -> int:
        most = max(self._geometry.shape[axis] for axis in self._subset_axes())
        return validate.integer("count", count, 1, most)

    def _subset_axis(self, count: int) -> int:
        count = self._checked(count)
        return next(axis for axis in self._subset_axes() if self._geometry.shape[axis] >= count)


class BrokenRays(Instrument):
    """What the transform, or a single `leg` of it, tells of itself."""

    finer_pixels = FinerPixels.CHEAP
    noise_model = NoiseModel()

    def __init__(self, op: RayIntegrals, leg: str) -> None:
        super().__init__(op)
        self._leg = leg

    @cached_property
    def region(self) -> Layout:
        if self._leg == "incoming":
            # Along the beam alone, the vertices see all that a detector at a right angle would.
            return replace(self.sampling, angles=np.array(np.pi / 2))
        return self.sampling

    def on(
        self, space: Space, sampling: Sampling | None = None, weights: Array | None = None
    ) -> Instrument:
        geometry = geometry_from(sampling) if isinstance(sampling, Layout) else None
        return self.op._instrument_on(space, geometry)  # noqa: SLF001

    def maps_on(self, grid: PixelGrid) -> Maps:
        projector = self.op._projector  # noqa: SLF001
        if grid.shape != projector.grid.shape:
            projector = _projector(grid, self.sampling, self._leg)
        shape = (*projector.data_shape, -1)
        return projector.forward, lambda data: projector.transpose(data.reshape(shape))

    @property
    def sampling(self) -> Layout:
        return layout_of(self.op.geometry)

    @property
    def layout(self) -> Layout | None:
        return None if self._leg else self.sampling

    @property
    def vertices(self) -> Vertices | None:
        return self.layout

    @property
    def slices(self) -> Slices:
        return Slices(self)

    @property
    def adjustment(self) -> Adjustment | None:
        return None if self._leg else LayoutAdjustment(self, self.sampling)

    @property
    def misreadings(self) -> Misreadings | None:
        return None if self._leg else LayoutMisreadings(self, self.sampling)

    @property
    def simulation(self) -> Simulation:
        return self._simulated

    def _simulated(self, phantom: Scannable) -> Array:
        return phantom._integrals(self.sampling, *_legs_of(self._leg))[..., None]  # noqa: SLF001


def _legs_of(leg: str) -> tuple[bool, bool]:
    """Tell whether the first and the second leg are integrated along."""
    return leg != "outgoing", leg != "incoming"


def _projector(
    grid: PixelGrid, rays: Layout | Legs, leg: str
) -> Projector | LegProjector | WideProjector:
    if isinstance(rays, Legs):
        return legs_projector(grid, rays)
    return grid_projector(grid, rays, *_legs_of(leg))


def _data_space(space: Space, rays: Layout | Legs, weight: float | None = None) -> Space:
    if isinstance(rays, Legs):
        return list_space(space, rays.shape)
    return data_space(space, rays, weight)


def _require_to_meet(space: Space, layout: Layout) -> None:
    nearest = complex(*np.clip(0, space.min_pt[:2], space.max_pt[:2]))
    if layout.distance(np.array(nearest)) >= 0:
        raise ValueError(f"`space` misses the {layout.name}: {_extents(space, layout)}")
    complaint = oversized_space(space, layout)
    if complaint is not None:
        warn(" ".join(complaint), "space_size")


def _require_a_leg_in(space: Space, legs: Legs) -> None:
    if not legs.meets(PixelGrid.of(space).box):
        low, high = ([round(at.real, 9), round(at.imag, 9)] for at in legs.bounds())
        raise ValueError(
            f"No leg of `geometry` meets `space`: that covers {space.min_pt[:2].tolist()} to "
            f"{space.max_pt[:2].tolist()}, and the legs start within {low} to {high}. Give both in "
            "one unit of length, and some legs a length and a weight."
        )


def _rebuild(kind: type, *arguments: Any) -> Any:
    op: Any = kind.__new__(kind, *arguments)  # type: ignore[call-overload]
    RayIntegrals.__init__(op, *arguments)
    return op


def transform_on(
    space: Space, geometry: AnyGeometry, weight: float | None = None
) -> BrokenRayTransform:
    """Return a transform for the package's own use, without the checks of the constructor."""
    data = _data_space(space, rays_in(geometry), weight)
    return _rebuild(BrokenRayTransform, space, geometry, data)


def oversized_space(space: Space, layout: Layout) -> tuple[str, str] | None:
    """Return a complaint and its remedy, if the region is a mere speck in the space."""
    if np.all(space.partition.extent[:2] >= 2 * FAR_LARGER * np.array(layout.half_sides)):
        sizes = " and ".join(arg(name) for name, size in layout.sizes.items() if size > 0)
        return (
            f"The space is far larger than the geometry's {layout.name}, outside which nothing is "
            f"seen: {_extents(space, layout)}",
            f"Or give the geometry its {sizes}.",
        )
    return None


def _extents(space: Space, layout: Layout) -> str:
    x, y = layout.half_sides
    sizes = ", ".join(f"{k}={size:g}" for k, size in layout.sizes.items() if k != "beam_offset")
    return (
        f"it covers {space.min_pt[:2].tolist()} to {space.max_pt[:2].tolist()}, and the "
        f"{layout.name} lies within {[-x, -y]} to {[x, y]}. Use `{layout.name}_space(n, {sizes})`."
    )


def require_transform(op: object) -> BrokenRayTransform:
    """Return `op` if it is a broken-ray transform itself, not something built from one."""
    if not isinstance(op, BrokenRayTransform):
        raise TypeError(
            f"`op` must be a BrokenRayTransform; got {type(op).__name__}. For other operators use "
            f'{arg("method", "tv")} or "landweber", or the solvers in `odl.solvers`.'
        )
    return op


def require_real_plane(op: object, remedy: str) -> None:
    """Refuse a transform that ASTRA cannot mirror."""
    space = require_transform(op).domain
    if space.ndim != 2 or space.is_complex:
        raise ValueError(
            f"`op` must act on a real 2-D space, as ASTRA's CPU code does; got {space!r}. {remedy}"
        )
