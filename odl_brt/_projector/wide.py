"""The projector of rays that have a width. `spread` says how it is made of thin ones."""

import math
from collections.abc import Sequence
from functools import cache, partial, reduce
from operator import add
from typing import Protocol

import numpy as np
import scipy.ndimage
import scipy.sparse
from numpy.typing import DTypeLike

from .._core.arrays import Array
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout
from .._geometry.legs import Box, Legs
from .._geometry.region import Region
from .legs import LegProjector
from .projector import Projector
from .spread import REACH, Matrix, means_round, spread_of_grid, spread_of_legs

# A pixel on the edge of the region is sampled this many times in x and in y.
_SAMPLES = 8


class Projection(Protocol):
    """Maps ``[x, y, slice]`` to ``[detector, source, vertex, slice]``, and transposes that."""

    def forward(self, stack: Array) -> Array: ...

    def transpose(self, stack: Array) -> Array: ...


class RoundBlur:
    """Spreads what lies in a region by a Gaussian, onto pixels with a margin for that."""

    def __init__(self, grid: PixelGrid, deviation: float, shares: Array | None) -> None:
        self._shares, self._kernels = shares, []
        self._margins = [math.ceil(REACH * deviation / side) for side in grid.sides]
        for side, margin in zip(grid.sides, self._margins, strict=True):
            places = side * np.arange(-margin, margin + 1.0)
            self._kernels.append(means_round(np.zeros(1), deviation, places).toarray()[0])
        (in_x, in_y), (x, y) = grid.shape, self._margins
        corner = grid.corner[0] - x * grid.sides[0], grid.corner[1] - y * grid.sides[1]
        self.grid = PixelGrid((in_x + 2 * x, in_y + 2 * y), corner, grid.sides)
        self._inner = np.s_[x : x + in_x, y : y + in_y]

    def forward(self, stack: Array) -> Array:
        """Blur."""
        wider = np.zeros((*self.grid.shape, stack.shape[-1]), stack.dtype)
        wider[self._inner] = self._masked(stack)
        return self._blurred(wider)

    def transpose(self, stack: Array) -> Array:
        """Apply the transpose."""
        return np.ascontiguousarray(self._masked(self._blurred(stack)[self._inner]))

    def _masked(self, stack: Array) -> Array:
        if self._shares is None:
            return stack
        shares = self._shares[..., None].astype(stack.dtype)
        return np.multiply(stack, shares, out=np.zeros(stack.shape, stack.dtype), where=shares > 0)

    def _blurred(self, stack: Array) -> Array:
        for axis, kernel in enumerate(self._kernels):
            if kernel.size > 1:
                stack = scipy.ndimage.correlate1d(stack, kernel, axis, mode="constant")
        return stack

    def matrix(self) -> Matrix:
        """Return the matrix of one slice."""
        lines = []
        for kernel, size in zip(self._kernels, self.grid.shape, strict=True):
            shape = size, size - kernel.size + 1
            lines.append(scipy.sparse.diags(kernel, -np.arange(kernel.size), shape))
        matrix = Matrix(scipy.sparse.kron(*lines))
        return matrix if self._shares is None else matrix @ scipy.sparse.diags(self._shares.ravel())


class Mixed:
    """Adds up some projections, each after a matrix for each detector has mixed its vertices."""

    def __init__(self, parts: Sequence[Projection], mixing: list[list[Matrix]]) -> None:
        self.parts, self.mixing = parts, mixing
        self._whole = cache(partial(_whole_matrices, mixing))

    def forward(self, stack: Array) -> Array:
        """Project."""
        return self.mixed([part.forward(stack) for part in self.parts])

    def mixed(self, scans: list[Array]) -> Array:
        """Return the wide rays, given the stacks of the thin ones."""
        detectors, sources, vertices, slices = scans[0].shape
        lines = np.empty((len(scans), detectors, vertices, sources, slices), scans[0].dtype)
        for line, scan in zip(lines, scans, strict=True):
            line[...] = scan.swapaxes(1, 2)
        found = self._whole(lines.dtype)[0] @ lines.reshape(-1, sources * slices)
        return np.ascontiguousarray(found.reshape(detectors, -1, sources, slices).swapaxes(1, 2))

    def transpose(self, stack: Array) -> Array:
        """Back-project."""
        detectors, sources, _, slices = stack.shape
        lines = self._whole(stack.dtype)[1] @ stack.swapaxes(1, 2).reshape(-1, sources * slices)
        scans = lines.reshape(len(self.parts), detectors, -1, sources, slices).swapaxes(2, 3)
        pairs = zip(self.parts, scans, strict=True)
        return reduce(add, (part.transpose(np.ascontiguousarray(scan)) for part, scan in pairs))


def _whole_matrices(mixing: list[list[Matrix]], dtype: np.dtype) -> tuple[Matrix, Matrix]:
    matrix = Matrix(
        scipy.sparse.hstack([scipy.sparse.block_diag(own) for own in mixing]), dtype=dtype
    )
    return matrix, Matrix(matrix.T)


class WideProjector:
    """Has the calls of a thin projector."""

    def __init__(
        self, grid: PixelGrid, data_shape: tuple, blur: RoundBlur, rest: Mixed | LegProjector
    ) -> None:
        self.grid, self.data_shape, self._blur, self._rest = grid, data_shape, blur, rest

    def forward(self, stack: Array) -> Array:
        """Project every slice."""
        return self._rest.forward(self._blur.forward(stack)).reshape(*self.data_shape, -1)

    def transpose(self, stack: Array) -> Array:
        """Back-project every slice."""
        return self._blur.transpose(self._rest.transpose(stack.reshape(*self.data_shape, -1)))

    def entries(self) -> int:
        """Return about how many entries the matrix of one slice has, or takes to build."""
        parts = self._rest.parts if isinstance(self._rest, Mixed) else [self._rest]
        blurred = 1 + max(np.subtract(self._blur.grid.shape, self.grid.shape))
        return blurred * sum(part.entries() for part in parts)  # type: ignore[attr-defined]

    def matrix(self, dtype: DTypeLike, index: DTypeLike) -> Matrix:
        """Return the matrix of one slice, with images and data flattened in C order."""
        if isinstance(self._rest, Mixed):
            each_source = scipy.sparse.identity(self.data_shape[1])
            terms = (
                scipy.sparse.block_diag([scipy.sparse.kron(each_source, own) for own in mixing])
                @ part.matrix(dtype, index)  # type: ignore[attr-defined]
                for part, mixing in zip(self._rest.parts, self._rest.mixing, strict=True)
            )
            rest = reduce(add, terms)
        else:
            rest = self._rest.matrix(dtype, index)
        return Matrix(rest @ self._blur.matrix(), dtype=dtype)


def grid_projector(
    grid: PixelGrid, layout: Layout, first: bool = True, second: bool = True
) -> Projector | WideProjector:
    """Return the projector of a disc or a slab, along the first legs, the second or both."""
    if not layout.widths:
        return Projector(grid, layout, first, second)
    spread = spread_of_grid(layout, min(grid.sides))
    blur = RoundBlur(grid, spread.blur, _shares_in(layout, grid) if spread.blur else None)
    parts = [Projector(blur.grid, thin, first, second) for thin in spread.thin]
    return WideProjector(grid, layout.full_shape, blur, Mixed(parts, spread.mixing))


def legs_projector(
    grid: PixelGrid, legs: Legs, box: Box | None = None, *, for_iterating: bool = False
) -> LegProjector | WideProjector:
    """Return the projector of any legs. `LegProjector` explains the options."""
    if not legs.widths:
        return LegProjector(grid, legs, box, for_iterating=for_iterating)
    deviation, thin = spread_of_legs(legs, box or grid.box, min(grid.sides))
    shares = None
    if box is not None:
        size = box[1] - box[0]
        inside = PixelGrid((1, 1), (box[0].real, box[0].imag), (size.real, size.imag))
        shares = inside.resample(np.ones((1, 1)), grid)
    blur = RoundBlur(grid, deviation, shares)
    rest = LegProjector(blur.grid, thin, for_iterating=for_iterating)
    return WideProjector(grid, legs.full_shape, blur, rest)


def _shares_in(region: Region, grid: PixelGrid) -> Array | None:
    """Return the share of each pixel that lies in the region; None if all of them do."""
    points = grid.points()
    distances = region.distance(points)
    shares, is_cut = (distances < 0) * 1.0, np.abs(distances) < math.hypot(*grid.sides) / 2
    samples = points[is_cut][:, None] + grid.offsets(_SAMPLES)
    # Each sample counts as far as its own cell is inside.
    cell = max(grid.sides) / _SAMPLES
    shares[is_cut] = np.clip(0.5 - region.distance(samples) / cell, 0, 1).mean(axis=1)
    return None if shares.min() > 1 - 1e-9 else shares
