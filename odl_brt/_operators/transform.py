"""The broken-ray transform as an ODL operator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Space, Values, as_values
from .._core.messages import arg, warn
from .._geometry.base import Geometry, geometry_from, layout_of
from .._geometry.grids import FAR_LARGER, PixelGrid, cell_weight, data_space, require_image_space
from .._geometry.layout import Layout
from .._projector.projector import Projector
from .base import SliceOperator, keeping_sign, split_among
from .instrument import Instrument, Maps, Mistake, Setting
from .mistakes import broken_ray_mistakes

Kind = TypeVar("Kind", bound=Geometry)


class RayIntegrals(SliceOperator, Generic[Kind]):
    """The integrals of an image along one leg of each broken ray, or both."""

    def __init__(self, space: Space, geometry: Kind, data: Space, leg: str = "") -> None:
        super().__init__(space, data, stacked=space.ndim == 3)
        self._geometry, self._leg = geometry, leg
        self._projector = _projector(PixelGrid.of(space), geometry, leg)

    @property
    def geometry(self) -> Kind:
        """The rays, as a `DiscGeometry` or a `SlabGeometry`."""
        return self._geometry

    def _apply(self, stack: Array) -> Array:
        rays = self._projector.forward(stack)
        return keeping_sign(stack, rays.reshape(*self._geometry.shape, -1))

    def _transpose(self, stack: Array) -> Array:
        return keeping_sign(stack, self._projector.transpose(stack.reshape(-1, *stack.shape[-3:])))

    def _instrument(self) -> Instrument:
        return BrokenRays(self, self._leg)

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
    each leg, and is zero outside its space.

    Parameters
    ----------
    space : odl.DiscretizedSpace
        Any cell-centred 2-D or 3-D `odl.uniform_discr`, real or complex, that meets the region.
    geometry : DiscGeometry or SlabGeometry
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
        layout = layout_of(geometry)
        if layout.distance(np.array(complex(*np.clip(0, space.min_pt[:2], space.max_pt[:2])))) >= 0:
            raise ValueError(f"`space` misses the {layout.name}: {_extents(space, layout)}")
        if (complaint := oversized_space(space, layout)) is not None:
            warn(" ".join(complaint), "space_size")
        super().__init__(space, geometry, data_space(space, layout))

    @cached_property
    def incoming(self) -> RayIntegrals:
        """The integrals from the source to the vertex, as an operator into the same range."""
        return RayIntegrals(self.domain, self._geometry, self.range, "incoming")

    @cached_property
    def outgoing(self) -> RayIntegrals:
        """The integrals from the vertex to the detector. With `incoming` they add up to `op`."""
        return RayIntegrals(self.domain, self._geometry, self.range, "outgoing")

    def subsets(self, count: int) -> list[BrokenRayTransform]:
        """Return `count` operators that share out the sources, for Kaczmarz and OSEM.

        Subset i has sources i, i + count, and so on. Each keeps this operator's data weight, so
        their back-projections add up to the whole one. `split` shares out the data to match.
        """
        count = validate.integer("count", count, 1, self._geometry.shape[-2])
        parts = (self._geometry[first::count] for first in range(count))
        return [transform_on(self.domain, part, cell_weight(self.range)) for part in parts]

    def split(self, data: Values, count: int) -> list[Element]:
        """Return copies of the parts of `data` that belong to ``subsets(count)``."""
        values = as_values("data", data, self.range)
        return split_among(self.subsets(count), values, len(self._geometry.shape) - 2)


class BrokenRays(Instrument):
    """What the transform tells of itself. A single `leg` of it is solved, but not checked."""

    finer_pixels_are_cheap = True

    def __init__(self, op: RayIntegrals, leg: str) -> None:
        self.op, self._leg, self.is_known = op, leg, not leg

    @property
    def rays(self) -> Layout:
        return layout_of(self.op.geometry)

    @property
    def legs(self) -> Layout | None:
        return None if self._leg else self.rays

    def copy(self, space: Space, rays: Any = None, weights: Array | None = None) -> Any:
        op = transform_on(space, self.op.geometry if rays is None else geometry_from(rays))
        return getattr(op, self._leg) if self._leg else op

    def maps_on(self, grid: PixelGrid) -> Maps:
        projector = self.op._projector  # noqa: SLF001
        if grid.shape != projector.grid.shape:
            projector = _projector(grid, self.op.geometry, self._leg)
        shape = (*projector.data_shape, -1)
        return projector.forward, lambda data: projector.transpose(data.reshape(shape))

    def simulated(self, phantom: Any) -> Array:
        return phantom._integrals(self.rays, *_legs_of(self._leg))[..., None]  # noqa: SLF001

    def mistakes(self, values: Array) -> list[Mistake]:
        return broken_ray_mistakes(self)

    def settings(self) -> list[Setting]:
        return broken_ray_settings(self.rays, self.rays.is_redundant)

    def adjusted(self, changes: Mapping[str, Any]) -> Any:
        rays, turns = self.rays, [changes.get(f"angle {d}", 0) for d in range(self.rays.detectors)]
        moved: dict[str, Any] = {"vertices": rays.vertices + changes.get("shift", 0.0)}
        moved["angles"] = rays.angles + np.reshape(turns, rays.angles.shape)
        if "offset" in changes:
            moved["beam_offset"] = rays.sizes["beam_offset"] + changes["offset"]
        return self.copy(self.op.domain, replace(rays, **moved))


def broken_ray_settings(layout: Layout, is_redundant: bool) -> list[Setting]:
    """Return a geometry's settings. Some image fits any geometry unless the rays are redundant."""
    length = max(layout.spacing, layout.scale / 100)
    angles = list(enumerate(layout.angles.ravel().tolist()))
    found = [Setting(f"angle {d}", "angles", a, np.pi / 180, is_redundant) for d, a in angles]
    # Along parallel beams, a shift of the vertices merely moves the image.
    found.append(Setting("shift", "shift", 0.0, length, is_redundant and not layout.parallel_beams))
    if "beam_offset" in layout.sizes:
        found.append(Setting("offset", "offset", layout.sizes["beam_offset"], length, is_redundant))
    # Where the beams cross, all detectors must agree, whatever else they see.
    agree = is_redundant or (layout.is_redundant and not layout.parallel_beams)
    return found + [Setting(f"constant {d}", "constants", 0, 0.01, agree, d) for d, _ in angles]


def _legs_of(leg: str) -> tuple[bool, bool]:
    """Tell whether the first and the second leg are integrated along."""
    return leg != "outgoing", leg != "incoming"


def _projector(grid: PixelGrid, geometry: Geometry, leg: str) -> Projector:
    return Projector(grid, layout_of(geometry), *_legs_of(leg))


def _rebuild(kind: type, *arguments: Any) -> Any:
    op: Any = kind.__new__(kind, *arguments)  # type: ignore[call-overload]
    RayIntegrals.__init__(op, *arguments)
    return op


def transform_on(space: Space, geometry: Geometry, weight: float | None = None) -> Any:
    """Return a transform for the package's own use, without the checks of the constructor."""
    data = data_space(space, layout_of(geometry), weight)
    return _rebuild(BrokenRayTransform, space, geometry, data)


def oversized_space(space: Space, layout: Any) -> tuple[str, str] | None:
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
