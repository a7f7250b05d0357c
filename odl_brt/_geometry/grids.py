"""Image and data spaces, and the pixels of a region."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import odl
import scipy.ndimage
import scipy.sparse
from numpy.typing import DTypeLike

from .._core import validate
from .._core.arrays import Array, Space, Values, along, as_array, dtype_of
from .._core.messages import arg
from .axes import interpolation_matrix
from .region import Region
from .sampling import Sampling

# A space or geometry that is this many times too wide suggests a forgotten size.
FAR_LARGER = 3.0
_DTYPES = ("float32", "float64", "complex64", "complex128")


def centred_space(
    shape: int | Sequence[int],
    half_sides: tuple,
    dtype: DTypeLike = "float64",
    height: float | None = None,
    centre: complex = 0j,
) -> Space:
    """Return the `odl.uniform_discr` round a centre; slices are one pixel thick by default."""
    given: Any = (shape, shape) if isinstance(shape, numbers.Number) else shape
    if np.ndim(given) != 1 or len(given) not in (2, 3):
        raise ValueError(f"{arg('shape')} must be n, (nx, ny) or (nx, ny, nz); got {shape!r}.")
    sizes = [validate.integer("shape", size) for size in given]
    corner = list(half_sides)
    if len(sizes) == 3:
        default = 2 * corner[0] * sizes[2] / sizes[0]
        corner.append(validate.positive("height", default if height is None else height) / 2)
    elif height is not None:
        raise ValueError(f"`height={height}` needs slices; pass {arg('shape')} as (nx, ny, nz).")
    name = validate.choice("dtype", np.dtype(dtype).name, _DTYPES)
    middle = np.array([centre.real, centre.imag, 0.0])[: len(sizes)]
    return odl.uniform_discr(middle - corner, middle + corner, sizes, dtype=name)


@dataclass(frozen=True)
class PixelGrid:
    """The pixels of one slice, as plain numbers."""

    shape: tuple[int, int]
    corner: tuple[float, float]
    sides: tuple[float, float]

    @classmethod
    def of(cls, space: Space) -> "PixelGrid":
        corner, sides = space.min_pt.tolist(), space.cell_sides.tolist()
        return cls(space.shape[:2], (corner[0], corner[1]), (sides[0], sides[1]))

    @classmethod
    def covering(cls, region: Region) -> "PixelGrid":
        """Return square pixels on the box round the region, as fine as the finer sampling."""
        (x, y), (nx, ny) = region.half_sides, region.pixels()
        side = min(x / nx, y / ny)
        nx, ny = (max(min(round(half / side), 2 * max(nx, ny)), 2) for half in (x, y))
        corner = region.centre.real - x, region.centre.imag - y
        return cls((nx, ny), corner, (2 * x / nx, 2 * y / ny))

    @property
    def box(self) -> tuple[complex, complex]:
        """The lowest and the highest corner."""
        low = complex(*self.corner)
        return low, low + complex(*np.multiply(self.sides, self.shape))

    def centres(self) -> tuple[Array, Array]:
        """Return x as a column and y as a row."""
        x, y = (self.corner[k] + (np.arange(self.shape[k]) + 0.5) * self.sides[k] for k in (0, 1))
        return x[:, None], y[None, :]

    def points(self) -> Array:
        """Return the pixel centres as complex numbers x + iy."""
        x, y = self.centres()
        return x + 1j * y

    def offsets(self, counts: int | tuple[int, int]) -> Array:
        """Return where even samples of a pixel lie, from its centre: so many in x and in y."""
        x, y = ((np.arange(count) + 0.5) / count - 0.5 for count in np.broadcast_to(counts, 2))
        return (x[:, None] * self.sides[0] + 1j * y * self.sides[1]).ravel()

    def touches(self, region: Region) -> Array:
        """Tell which pixels overlap the region."""
        return region.meets_pixels(self.points(), self.sides)

    def holds(self, points: Array) -> Array:
        """Tell which points lie on the pixels."""
        offsets, (x, y) = points - complex(*self.corner), np.multiply(self.sides, self.shape) / 2
        return np.maximum(abs(offsets.real / x - 1), abs(offsets.imag / y - 1)) < 1 + 1e-9

    def index_of(self, points: Array) -> tuple[Array, Array]:
        """Return the indices in x and y of the pixels that are nearest to these points."""
        offsets = points - complex(*self.corner)
        in_x = np.clip(offsets.real // self.sides[0], 0, self.shape[0] - 1)
        in_y = np.clip(offsets.imag // self.sides[1], 0, self.shape[1] - 1)
        return in_x.astype(int), in_y.astype(int)

    def covers(self, region: Region) -> bool:
        """Tell whether these pixels hold all of the region."""
        corners = np.array([-1, 1]) * complex(*region.half_sides)
        return bool(self.holds(region.centre + (1 - 1e-6) * corners).all())

    def rescaled(self, shape: tuple[int, int]) -> "PixelGrid":
        """Return another number of pixels on the same rectangle."""
        x, y = np.multiply(self.sides, self.shape) / shape
        return PixelGrid(shape, self.corner, (float(x), float(y)))

    def space(self, like: Space | None = None) -> Space:
        """Return the space of these pixels, with the slices and the dtype of another."""
        low, high = [*self.corner], [*np.add(self.corner, np.multiply(self.sides, self.shape))]
        if like is None:
            return odl.uniform_discr(low, high, self.shape)
        low, high = [*low, *like.min_pt[2:]], [*high, *like.max_pt[2:]]
        return odl.uniform_discr(low, high, self.shape + like.shape[2:], dtype=dtype_of(like))

    def at_most(self, count: float) -> "PixelGrid":
        """Return pixels of about the same shape, of which there are at most so many across."""
        factor = max(max(self.shape) / count, 1)
        in_x, in_y = (math.ceil(own / factor - 1e-9) for own in self.shape)
        return self if factor == 1 else self.rescaled((in_x, in_y))

    def refined(self, factor: int) -> "PixelGrid":
        """Return pixels that are this many times finer."""
        return self.rescaled((factor * self.shape[0], factor * self.shape[1]))

    def sample(self, stack: Array, points: Array) -> Array:
        """Interpolate ``[x, y, slice]`` at complex points. It is flat beyond its edge."""
        offsets = points - complex(*self.corner)
        places = np.array([offsets.real / self.sides[0], offsets.imag / self.sides[1]]) - 0.5
        planes = np.moveaxis(stack, -1, 0)
        found = [scipy.ndimage.map_coordinates(p, places, order=1, mode="nearest") for p in planes]
        return np.stack(found, axis=-1)

    def resample(self, image: Array, other: "PixelGrid") -> Array:
        """Return the means of an image on these pixels over other ones. It is zero outside."""
        for axis in (0, 1) if other != self else ():
            own = self.corner[axis] + self.sides[axis] * np.arange(self.shape[axis] + 1)
            new = other.corner[axis] + other.sides[axis] * np.arange(other.shape[axis] + 1)
            overlaps = np.minimum(new[1:, None], own[1:]) - np.maximum(new[:-1, None], own[:-1])
            shares = overlaps / other.sides[axis]
            image = along(axis, scipy.sparse.csr_array(shares * (shares > 1e-9)), image)
        return image

    def moved(self, image: Array, by: complex) -> Array:
        """Return the image after a small move. What would leave the pixels stays at their edge."""
        for axis, centres in enumerate(map(np.ravel, self.centres())):
            shares = interpolation_matrix(centres + (by.real, by.imag)[axis], centres)
            image = along(axis, shares.T, image)
        return image


def require_image_space(space: Space, name: str = "space") -> None:
    """Refuse anything but a cell-centred, evenly weighted 2-D or 3-D space."""
    remedy = "Use `disc_space(n)` or a plain `odl.uniform_discr`."
    if not isinstance(space, odl.DiscretizedSpace):
        raise TypeError(f"{arg(name)} must be an ODL image space; got {space!r:.60}. {remedy}")
    if space.ndim not in (2, 3) or not space.is_uniform:
        raise ValueError(f"{arg(name)} must be a uniform 2-D or 3-D grid; got {space!r}. {remedy}")
    if not np.allclose(space.partition.boundary_cell_fractions, 1):
        raise ValueError(
            f"{arg(name)} must be cell-centred: `nodes_on_bdry` changes the weighting at the "
            f"edge, which would make the adjoint wrong. {remedy}"
        )
    if not hasattr(space.weighting, "const") or space.exponent != 2:
        raise ValueError(
            f"{arg(name)} must have a constant weighting and exponent 2, or the adjoint would be "
            f"wrong; got {type(space.weighting).__name__}, exponent {space.exponent}. {remedy}"
        )
    if dtype_of(space).name not in _DTYPES:
        raise TypeError(
            f"{arg(name)} must have a dtype among {', '.join(_DTYPES)}; got {space.dtype}. {remedy}"
        )


def heights_of(space: Space) -> Array:
    """Return the height of each slice of a volume above its middle."""
    return space.grid.coord_vectors[2] - space.partition.mid_pt[2]


def cell_weight(space: Space) -> float:
    """Return the constant by which the space's inner product multiplies the dot product."""
    return float(space.weighting.const)


def inner_weights(space: Space) -> Any:
    """Return the number or array by which a space's inner product weights each entry."""
    weighting = space.weighting
    weights = getattr(weighting, "const", None) or as_array("weights", weighting.array)
    ends = end_weights(space)
    if np.any(ends != 1):
        weights = weights * np.ones(space.shape)
        for axis, (first, last) in enumerate(ends):
            weights.swapaxes(0, axis)[0] *= first
            weights.swapaxes(0, axis)[-1] *= last
    return weights


def end_weights(space: Space) -> Array:
    """Return ODL's factors on cells that the boundary cuts, as ``[axis, first or last]``."""
    if getattr(space, "is_uniform", False) and not space.is_uniformly_weighted:
        return np.array(space.partition.boundary_cell_fractions)
    return np.ones((len(space.shape), 2))


def partition_with(nodes: Sequence[Array], ends: Array) -> odl.RectPartition:
    """Return the partition on these nodes whose `end_weights` are `ends`."""
    low, high = [], []
    for points, (first, last) in zip(nodes, ends, strict=True):
        steps = np.diff(points) if points.size > 1 else np.zeros(1)
        low.append(points[0] - (first - 0.5) * steps[0])
        high.append(points[-1] + (last - 0.5) * steps[-1])
    grid = odl.RectGrid(*(points.copy() for points in nodes))
    return odl.RectPartition(odl.IntervalProd(low, high), grid)


def data_space(image_space: Space, layout: Sampling, weight: float | None = None) -> Space:
    """Return the space of ``[detector, source, vertex, z]``, less the axes that are not used.

    Its weight is constant, the mean cell's volume, however uneven the sampling is.
    """
    axes = {"source": (layout.sources, layout.period or 2 * layout.half_sides[0])}
    axes["vertex"] = layout.vertices, layout.scale
    if len(layout.shape) == 3:
        axes = {"detector": (np.arange(layout.shape[0], dtype=float), 1.0), **axes}
    if image_space.ndim == 3:
        axes["z"] = (image_space.grid.coord_vectors[2], image_space.cell_sides[2])
    nodes = [points for points, _ in axes.values()]
    steps = [np.diff(points) if points.size > 1 else [lone] for points, lone in axes.values()]
    # Half a step beyond each end keeps ODL from weighting the end cells differently.
    low = [points[0] - step[0] / 2 for points, step in zip(nodes, steps, strict=True)]
    high = [points[-1] + step[-1] / 2 for points, step in zip(nodes, steps, strict=True)]
    box = odl.IntervalProd(low, high)
    partition = odl.RectPartition(box, odl.RectGrid(*(points.copy() for points in nodes)))
    if weight is None:
        weight = float(np.prod([np.mean(step) for step in steps]))
    return space_like(image_space, partition, weight, list(axes))


def list_space(image_space: Space, shape: tuple[int, ...]) -> Space:
    """Return the space of readings that lie on no grid, with any slices. Each has the weight 1."""
    partition = odl.uniform_partition([-0.5] * len(shape), np.subtract(shape, 0.5), shape)
    labels, weight = [f"ray index {axis}" for axis in range(len(shape))], 1.0
    if image_space.ndim == 3:
        partition = partition.append(image_space.partition.byaxis[2])
        labels, weight = [*labels, "z"], float(image_space.cell_sides[2])
    return space_like(image_space, partition, weight, labels)


def space_like(
    space: Space, partition: odl.RectPartition, weight: float, labels: list[str]
) -> Space:
    """Return a space on this partition, which holds the same kind of arrays as another."""
    kind = {} if space.impl == "numpy" else {"impl": space.impl, "device": space.device}
    values = odl.tensor_space(partition.shape, dtype=dtype_of(space).name, weighting=weight, **kind)
    return odl.DiscretizedSpace(partition, values, axis_labels=labels)


def region_mask(name: str, region: Values, shape: tuple[int, ...], space: Space | None) -> Array:
    """Return a mask of `shape` from a radius, two radii, or a mask of one slice or of all."""
    if isinstance(region, numbers.Real):
        region = (-np.inf, validate.positive(name, region))
    mask = as_array(name, region)
    if mask.shape == (2,) and mask.dtype != bool:
        if space is None:
            raise TypeError(
                f"{arg(name)} as radii needs pixel positions, which arrays lack. Pass an ODL "
                f"element, or give {arg(name)} as a boolean mask."
            )
        require_image_space(space)
        radii = np.abs(PixelGrid.of(space).points())
        mask = (mask[0] < radii) & (radii < mask[1])
    if mask.shape not in (shape, shape[:2]) or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"{arg(name)} must be a radius, a pair of radii, or a boolean mask of shape {shape}; "
            f"got {mask.dtype} values of shape {mask.shape}."
        )
    if not mask.any():
        raise ValueError(f"{arg(name)} holds no pixel. Give radii in the space's unit of length.")
    return np.broadcast_to(mask.reshape(mask.shape + (1,) * (len(shape) - mask.ndim)) != 0, shape)
