"""Test objects that carry their exact broken-ray transform.

Phantoms can be added, subtracted and multiplied by numbers.

>>> import odl_brt as brt
>>> geometry = brt.DiscGeometry(np.pi / 6, sources=[np.pi / 2], vertices=[0.6])
>>> round(float(disc(1.0, 0.15, centre=(0.2, 0.2)).transform(geometry)[0, 0]), 10)
0.2951747435
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import odl
from numpy.typing import ArrayLike

from ._core import validate
from ._core.arrays import Array, Element, Space, Values, as_array, as_real, element_of, finite_real
from ._core.memory import require_memory
from ._core.messages import warn
from ._geometry import axes, shapes
from ._geometry.base import AnyGeometry, rays_in
from ._geometry.grids import FAR_LARGER, PixelGrid, require_image_space
from ._geometry.layout import Layout
from ._geometry.legs import Box, Legs
from ._geometry.widths import PAIRS_OF_THIN_RAYS
from ._operators.combined import instrument_of
from ._projector.picture import Picture

__all__ = ["Phantom", "add_noise", "bump", "disc", "ellipse", "from_image", "rectangle"]
__all__ += ["paper_combined", "paper_disc", "shepp_logan"]

_Pair = Sequence[float]
_Rays = TypeVar("_Rays", Layout, Legs)
# Toft's higher-contrast values on Shepp and Logan's ellipses: value, half axes, centre, degrees.
_SHEPP_LOGAN = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


def __dir__() -> list[str]:
    return __all__


@dataclass(frozen=True)
class Phantom:
    """A sum of shapes and pictures. Build one with the functions of this module.

    >>> float((2 * disc(1, 0.5) - disc(0.5, 0.2))(0, 0))
    1.5
    """

    _parts: tuple[shapes.Shape | Picture, ...] = ()
    # Whether this is a ready-made phantom whose radius was left at 1.
    _unscaled: bool = field(default=False, compare=False, repr=False)

    __array_ufunc__ = None  # makes `np.float64(2) * phantom` use `__rmul__`

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return the values at the points (x, y), which broadcast against each other."""
        points = as_real("x", x) + 1j * as_real("y", y)
        return sum((part.values(points) for part in self._parts), np.zeros(np.shape(points)))

    def transform(self, geometry: AnyGeometry | odl.Operator) -> Array:
        """Return the phantom's data, without sampling it on any operator's pixels.

        Parameters
        ----------
        geometry : DiscGeometry, SlabGeometry, LegGeometry, or a transform
            The result has the shape of the geometry, or of the operator's range. Broken rays have
            a closed form, and so have their legs and any weighted sum of those. Emission is
            integrated on far finer pixels, over the operator's rectangle. An
            `odl.BroadcastOperator` of such operators gives a list, with the data of each. The
            legs of a `LegGeometry` count in full, and those of its transform within its space.
            Rays of finite width are a mean over 64 thin ones.
        """
        if not isinstance(geometry, odl.Operator):
            rays = rays_in(geometry)
            if isinstance(rays, Legs):
                return self._along_legs(rays, None)
            return self._integrals(rays, True, True)
        op: odl.Operator = geometry
        if isinstance(op, odl.BroadcastOperator):
            return [self.transform(part) for part in op.operators]  # type: ignore[return-value]
        simulation = instrument_of(op).simulation
        if simulation is None:
            raise TypeError(
                "A phantom can be scanned by a BrokenRayTransform, its legs and their sums, or an "
                f"EmissionTransform; got {type(op).__name__}. Apply that operator to "
                "`phantom.sample(op.domain)`."
            )
        require_memory(f"Data of shape {op.range.shape}", 16 * op.range.size, "Use fewer slices.")
        stack = simulation(self)
        copies = math.prod(op.range.shape) // stack.size
        return stack.repeat(copies, axis=-1).reshape(op.range.shape)

    def _integrals(self, layout: Layout, first: bool, second: bool) -> Array:
        needed = 8 * math.prod(layout.shape) + 160 * math.prod(layout.shape[-2:])
        require_memory(f"The transform on {layout.shape} rays", needed, "Use fewer rays at a time.")
        self._warn_if_dwarfed("geometry", min(layout.half_sides))
        data = self._mean_over_thin(layout, lambda thin: self._on_a_grid(thin, first, second))
        pictures = (part for part in self._parts if isinstance(part, Picture))
        data = sum((part.transform(layout, first, second) for part in pictures), data)
        return data.reshape(layout.shape)

    def _along_legs(self, legs: Legs, box: Box | None) -> Array:
        data = self._mean_over_thin(legs, lambda thin: self._on_a_list(thin, box))
        pictures = (part for part in self._parts if isinstance(part, Picture))
        return sum((part.along_legs(legs, box) for part in pictures), data)

    @cached_property
    def _shapes(self) -> list[shapes.Shape]:
        return [part for part in self._parts if isinstance(part, shapes.Shape)]

    def _mean_over_thin(self, rays: _Rays, closed_form: Callable[[_Rays], Array]) -> Array:
        if not rays.widths or not self._shapes:
            return closed_form(rays)
        scans = (
            np.concatenate([closed_form(thin) for thin in rays.thin(*offsets)])
            for offsets in rays.widths.offsets(PAIRS_OF_THIN_RAYS)
        )
        return np.divide(sum(scans), 2 * PAIRS_OF_THIN_RAYS)

    def _on_a_grid(self, layout: Layout, first: bool, second: bool) -> Array:
        legs = np.zeros((1 + layout.detectors, *layout.shape[-2:]))
        starts = layout.points()
        for leg, directions in enumerate(layout.directions() if self._shapes else ()):
            rays = starts, directions[:, None], layout.spans(leg)
            legs[leg] = sum(part.integrals(*rays) for part in self._shapes)
        return first * legs[0] + second * legs[1:]

    def _on_a_list(self, legs: Legs, box: Box | None) -> Array:
        found = []
        for some in legs.in_parts():
            rays = some.starts, some.directions(), some.spans(box), some.decay, some.moment
            parts = (part.weighted_integrals(*rays) for part in self._shapes)
            found.append(some.weights * sum(parts, np.zeros(some.starts.shape)))
        return np.concatenate(found).reshape(legs.starts.shape).sum(axis=-1)

    def _warn_if_dwarfed(self, name: str, radius: float) -> None:
        if self._unscaled and radius >= FAR_LARGER:
            warn(
                f"The phantom was made for a radius of 1, but the {name} has a radius of "
                f"{radius:g}, so it is a mere dot there. Scale it, as in "
                f"`shepp_logan(radius={radius:g})`."
            )

    def sample(self, space: Space, *, subsamples: int = 8) -> Element:
        """Return the image in `space`; a volume gets the same image in every slice.

        Parameters
        ----------
        space : odl.DiscretizedSpace
        subsamples : int
            Each pixel is the mean of this many points in x and in y. 1 gives the pixel centres.
        """
        require_image_space(space)
        count = validate.integer("subsamples", subsamples)
        grid = PixelGrid.of(space)
        needed = 16 * math.prod(space.shape) + 64 * math.prod(grid.shape)
        require_memory(f"An image of shape {space.shape}", needed, "Use fewer pixels.")
        self._warn_if_dwarfed("space", min(space.partition.extent[:2]) / 2)
        centres, offsets = grid.points(), grid.offsets(count)
        image = sum((part.means(centres, offsets) for part in self._parts), np.zeros(grid.shape))
        return element_of(space, image.repeat(math.prod(space.shape[2:])))

    def __add__(self, other: Phantom) -> Phantom:
        if not isinstance(other, Phantom):
            return NotImplemented
        return Phantom(self._parts + other._parts, self._unscaled and other._unscaled)

    def __radd__(self, other: int) -> Phantom:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for `sum`

    def __mul__(self, factor: float) -> Phantom:
        factor = validate.number("factor", factor)
        parts = tuple(replace(part, value=factor * part.value) for part in self._parts)
        return Phantom(parts, self._unscaled)

    __rmul__ = __mul__

    def __neg__(self) -> Phantom:
        return -1 * self

    def __sub__(self, other: Phantom) -> Phantom:
        return self + -other


def ellipse(value: float, half_axes: _Pair, *, centre: _Pair = (0, 0), angle: float = 0) -> Phantom:
    """Return a uniform ellipse, turned anticlockwise by `angle` radians.

    >>> float(ellipse(2, (0.5, 0.1), angle=np.pi / 2)(0, 0.4))
    2.0
    """
    return _place(shapes.Ellipse, value, "half_axes", half_axes, centre, angle)


def rectangle(
    value: float, half_sides: _Pair, *, centre: _Pair = (0.0, 0.0), angle: float = 0.0
) -> Phantom:
    """Return a uniform rectangle, turned anticlockwise by `angle` radians.

    >>> float(rectangle(2, (0.5, 0.1))(0.49, 0.09))
    2.0
    """
    return _place(shapes.Rectangle, value, "half_sides", half_sides, centre, angle)


def disc(value: float, radius: float, *, centre: _Pair = (0.0, 0.0)) -> Phantom:
    """Return a uniform disc.

    >>> disc(2, 0.1, centre=(0.5, 0))([0, 0.5], 0).tolist()
    [0.0, 2.0]
    """
    return _place(shapes.Ellipse, value, "radius", (radius, radius), centre, 0.0)


def bump(value: float, radius: float, *, centre: _Pair = (0.0, 0.0)) -> Phantom:
    """Return ``value * (1 - r**2 / radius**2)**4``, which is smooth enough to test convergence.

    >>> bump(1, 2)([0, 1], 0).tolist()
    [1.0, 0.31640625]
    """
    return _place(shapes.Bump, value, "radius", (radius, radius), centre, 0.0)


def from_image(image: Values, *, radius: float = 1.0) -> Phantom:
    """Return a picture as a phantom: its bilinear interpolant, and zero outside it.

    Its data owe nothing to the pixels that you reconstruct on, so there is no inverse crime.

    Parameters
    ----------
    image : element or array
        An array is ``[x, y]``, so turn an upright photograph with ``np.rot90(photograph, -1)``. Its
        values lie at the centres of equal pixels. An element keeps its own rectangle.
    radius : float
        An array covers the square from -radius to radius.

    Examples
    --------
    >>> from_image([[0, 0], [4, 4]])([-0.5, 0.25, 2.0], 0).tolist()
    [0.0, 3.0, 0.0]
    """
    pixels, half = finite_real("image", image), validate.positive("radius", radius)
    if pixels.ndim != 2 or pixels.size == 0:
        raise ValueError(f"`image` must be [x, y]; got shape {pixels.shape}. Pass one grey slice.")
    grid = PixelGrid((1, 1), (-half, -half), (2 * half, 2 * half)).rescaled(pixels.shape)
    space = getattr(image, "space", None)
    if space is not None:
        require_image_space(space, "image.space")
        grid = PixelGrid.of(space)
    size = float(np.abs(pixels).max()) or 1.0
    return Phantom((Picture(size, grid, pixels / size),))


def paper_disc(*, radius: float = 1.0) -> Phantom:
    """Return the paper's case 1, one disc, scaled to a geometry of this `radius`.

    >>> paper_disc(radius=10)([1.9, 2.1], 0).tolist()
    [1.0, 0.0]
    """
    return _scaled(disc(1.0, 0.15, centre=(0.05, 0.0)), radius)


def paper_combined(*, radius: float = 1.0) -> Phantom:
    """Return a likeness of the paper's case 2, scaled to a geometry of this `radius`.

    It is a square frame and four discs. The paper gives no coordinates, so these are our own.

    >>> float(paper_combined()(0.27, 0))
    0.5
    """
    return _scaled(
        rectangle(0.5, (0.30, 0.30))
        - rectangle(0.5, (0.24, 0.24))
        + disc(1.0, 0.10, centre=(-0.08, 0.08))
        + disc(0.6, 0.07, centre=(0.11, -0.10))
        + disc(0.8, 0.12, centre=(0.55, 0.40))
        + disc(0.4, 0.12, centre=(-0.35, -0.62)),
        radius,
    )


def shepp_logan(*, radius: float = 1.0) -> Phantom:
    """Return the modified Shepp-Logan head, scaled to a geometry of this `radius`.

    Its skull is 1 and its brain 0.2, as for ODL's ``modified=True``. ODL's default has 2 and 1.02.

    >>> shepp_logan()(0, [0, 0.9]).round(9).tolist()
    [0.2, 1.0]
    """
    ellipses = (
        ellipse(value, (a, b), centre=(x, y), angle=math.radians(degrees))
        for value, a, b, x, y, degrees in _SHEPP_LOGAN
    )
    return _scaled(sum(ellipses, Phantom()), radius)


def add_noise(
    data: Values, level: float, *, seed: int | np.random.Generator | None = None
) -> Array | Element:
    """Return ``data * (1 + level * N(0, 1))``: an element for an element, else an array.

    Parameters
    ----------
    data : element or array
    level : float
        The relative standard deviation; 0.05 is 5%.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same noise.

    Examples
    --------
    >>> round(float(add_noise(np.ones(10_000), 0.05, seed=0).std()), 2)
    0.05
    """
    values = as_array("data", data)
    normal = np.random.default_rng(seed).standard_normal(values.shape)
    noisy = values * (1 + validate.fraction("level", level) * normal)
    return element_of(data.space, noisy) if hasattr(data, "space") else noisy


def _place(
    kind: type[shapes.Shape], value: float, size_name: str, size: _Pair, centre: _Pair, angle: float
) -> Phantom:
    for name, pair in ((size_name, size), ("centre", centre)):
        if np.shape(pair) != (2,):
            raise ValueError(f"`{name}` must be a pair of numbers, for x and y; got {pair!r}.")
    if abs(validate.number("angle", angle)) > 2 * math.pi:
        seen = f"`angle` must be in radians, within a full turn; got {angle}."
        raise ValueError(seen + axes.if_degrees(angle))
    half_x, half_y = (validate.positive(size_name, half) for half in size)
    position = complex(*(validate.number("centre", coordinate) for coordinate in centre))
    return Phantom((kind(validate.number("value", value), half_x, half_y, position, float(angle)),))


def _scaled(phantom: Phantom, radius: float) -> Phantom:
    k = validate.positive("radius", radius)
    parts = (
        replace(part, half_x=k * part.half_x, half_y=k * part.half_y, centre=k * part.centre)
        for part in phantom._parts  # noqa: SLF001
        if isinstance(part, shapes.Shape)
    )
    return Phantom(tuple(parts), k == 1)
