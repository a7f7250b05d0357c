"""Image and data spaces."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import odl
from numpy.typing import DTypeLike

from .._core import checks
from .._core.arrays import Array, Space
from .disc import DiscGeometry

_DTYPES = ("float32", "float64", "complex64", "complex128")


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
    radius = checks.positive("radius", radius)
    given: Any = (shape, shape) if isinstance(shape, numbers.Number) else shape
    if np.ndim(given) != 1 or len(given) not in (2, 3):
        raise ValueError(f"`shape` must be a count, (nx, ny) or (nx, ny, nz); got {shape!r}.")
    sizes = [checks.integer("shape", size) for size in given]
    corner = [radius, radius]
    if len(sizes) == 3:
        default = 2 * radius * sizes[2] / sizes[0]
        corner.append(checks.positive("height", default if height is None else height) / 2)
    elif height is not None:
        raise ValueError(f"`height={height}` needs slices; pass `shape` as (nx, ny, nz).")
    name = checks.choice("dtype", np.dtype(dtype).name, _DTYPES)
    return odl.uniform_discr([-end for end in corner], corner, sizes, dtype=name)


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

    def centres(self) -> tuple[Array, Array]:
        """Return x as a column and y as a row."""
        x, y = (
            corner + (np.arange(size) + 0.5) * side
            for size, corner, side in zip(self.shape, self.corner, self.sides, strict=True)
        )
        return x[:, None], y[None, :]

    def radii(self) -> Array:
        """Return each pixel centre's distance from the origin."""
        return np.hypot(*self.centres())

    def touches(self, radius: float) -> Array:
        """Tell which pixels overlap the centred disc of this radius."""
        x, y = (
            np.maximum(np.abs(centres) - side / 2, 0)
            for centres, side in zip(self.centres(), self.sides, strict=True)
        )
        return np.hypot(x, y) < radius


def require_image_space(space: Space, name: str = "space") -> None:
    """Refuse anything but a cell-centred, evenly weighted 2-D or 3-D space on NumPy arrays."""
    remedy = "Use `disc_space(n)` or a plain `odl.uniform_discr`."
    if not isinstance(space, odl.DiscretizedSpace):
        raise TypeError(f"`{name}` must be an ODL image space; got {space!r:.60}. {remedy}")
    if space.ndim not in (2, 3) or not space.is_uniform:
        raise ValueError(f"`{name}` must be a uniform 2-D or 3-D grid; got {space!r}. {remedy}")
    if not np.allclose(space.partition.boundary_cell_fractions, 1):
        raise ValueError(
            f"`{name}` must be cell-centred: `nodes_on_bdry` changes the weighting at the edge, "
            f"which would make the adjoint wrong. {remedy}"
        )
    if not hasattr(space.weighting, "const") or space.exponent != 2:
        raise ValueError(
            f"`{name}` must have a constant weighting and exponent 2, or the adjoint would be "
            f"wrong; got {type(space.weighting).__name__}, exponent {space.exponent}. {remedy}"
        )
    if space.impl != "numpy" or np.dtype(space.dtype).name not in _DTYPES:
        raise TypeError(
            f"`{name}` must hold NumPy arrays with a dtype among {', '.join(_DTYPES)}; got "
            f"{space.impl} arrays of {space.dtype}. {remedy}"
        )


def cell_weight(space: Space) -> float:
    """Return the constant by which the space's inner product multiplies the dot product."""
    return float(space.weighting.const)


def data_space(image_space: Space, geometry: DiscGeometry, weight: float | None = None) -> Space:
    """Return the space of ``[detector, source, vertex, z]``, less the axes that are not used.

    Its weight is constant, the mean cell's volume, however uneven the sampling is.
    """
    axes = {
        "source": (geometry.source_angles, 2 * np.pi),
        "vertex": (geometry.vertex_positions, geometry.radius),
    }
    if len(geometry.shape) == 3:
        axes = {"detector": (np.arange(geometry.shape[0], dtype=float), 1.0), **axes}
    if image_space.ndim == 3:
        axes["z"] = (image_space.grid.coord_vectors[2], image_space.cell_sides[2])
    nodes = [points for points, _ in axes.values()]
    steps = [np.diff(points) if points.size > 1 else [lone] for points, lone in axes.values()]
    # Half a step beyond each end keeps ODL from weighting the end cells differently.
    box = odl.IntervalProd(
        [points[0] - step[0] / 2 for points, step in zip(nodes, steps, strict=True)],
        [points[-1] + step[-1] / 2 for points, step in zip(nodes, steps, strict=True)],
    )
    partition = odl.RectPartition(box, odl.RectGrid(*(points.copy() for points in nodes)))
    if weight is None:
        weight = float(np.prod([np.mean(step) for step in steps]))
    values = odl.tensor_space(partition.shape, dtype=image_space.dtype, weighting=weight)
    return odl.DiscretizedSpace(partition, values, axis_labels=list(axes))
