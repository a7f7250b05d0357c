"""A scan at low resolution, and how likely it is under a geometry.

The data are averaged into smooth bins, and so is the model. Under Tikhonov's Gaussian prior the
bins are Gaussian too, so their likelihood needs no reconstruction, and a geometry that is wrong
cannot hide behind an image that happens to fit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.interpolate import BSpline
from scipy.sparse.linalg import LinearOperator, lsqr

from .._core.arrays import Array
from .._core.threads import blocks
from .._direct.circle import has_modes
from .._direct.low_modes import LowModes
from .._geometry.base import Geometry, layout_of
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout
from .._projector.matrix import system_matrix
from .._projector.projector import Projector

# The prior's weight, as a share of the model's largest eigenvalue.
_ALPHAS = np.logspace(-14, 0, 57)
# Below this one, the image is mostly aliasing.
_FIRST_FOR_IMAGE = int(np.searchsorted(_ALPHAS, 1e-8))
_FITTED_PIXELS, _FITTED_STEPS = 128, 60
# A bin counts if at least this share of its weight lies on measured rays.
_LEAST_COVER = 0.3
# The model's own relative error, which acts like noise.
MODEL_ERROR = 0.003


class Resolution(NamedTuple):
    """The size of a coarse model: by modes, and else on pixels."""

    modes: int
    bins: int
    bins_on_pixels: int


COARSE, FINE = Resolution(12, 16, 10), Resolution(28, 32, 18)


class Evidence(NamedTuple):
    """How well a geometry explains some bins, at the most likely weight of the prior."""

    deviance: float  # twice the negative log-likelihood of a bin, but for a constant
    variance: float  # of the noise that it takes to explain them
    negativity: float  # the share of the image's norm that lies below zero


class CoarseModel:
    """Bins are ``[block, row, slice]``. Blocks are independent, and stand for `counts` bins a row.

    The rows of `mixing` are the combinations of detectors that are kept. `used` marks the rays of
    a ``[source, vertex]`` that may be believed, if not all.
    """

    def __init__(
        self, geometry: Geometry, detail: Resolution, mixing: Array, used: Array | None = None
    ) -> None:
        self.layout = layout = layout_of(geometry)
        self._mixing, self._used = mixing, used
        self._model: LowModes | _Pixels
        if used is None and has_modes(geometry):
            self._vertices = _Bins(layout.vertices, detail.bins)
            self._model = LowModes(geometry, detail.modes, 3 * detail.bins)
        else:
            self._vertices = _Bins(layout.vertices, detail.bins_on_pixels)
            self._model = _Pixels(layout, detail.bins_on_pixels, self._vertices, used)
        self.counts = self._model.counts

    def reduce(self, stack: Array) -> Array:
        """Return the bins of ``[detector, source, vertex, slice]``, as ``[..., detector, row]``."""
        planes = np.moveaxis(stack, -1, 0) @ self._vertices.averaging.T
        if isinstance(self._model, _Pixels):
            bins = self._model.reduce(planes)[None]
        else:
            bins = np.moveaxis(
                self._model.over_sources @ (planes @ self._vertices.smoothing.T), 2, 0
            )
        return np.moveaxis(bins, 1, -1)

    def rows(self, bins: Array) -> Array:
        """Return ``[block, detector, row, any]`` with the detectors mixed in among the rows."""
        mixed = self._mixing @ bins.reshape(*bins.shape[:2], -1)
        return mixed.reshape(len(bins), -1, bins.shape[-1])

    def matrices(self, layout: Layout) -> Array:
        """Return the map from white coefficients to rows, for this layout of the same rays."""
        thinned = replace(layout, vertices=self._vertices.averaging @ layout.vertices)
        return self.rows(self._model.matrices(thinned, self._vertices.smoothing))

    def noise_share(self) -> float:
        """Return a row's variance, for rays of variance 1."""
        share = self._vertices.share
        return share * self._model.share if isinstance(self._model, _Pixels) else share

    def unexplained(self, stack: Array) -> float:
        """Return the variance of the rows that is left by a fit to the rays themselves.

        On pixels, the model stands at the middle of each group of rays. If they lie far apart or
        unevenly, that alone can look like a contradiction.
        """
        if not isinstance(self._model, _Pixels):
            return np.inf
        count = min(max(self.layout.shape[-2:]), _FITTED_PIXELS)
        projector = Projector(PixelGrid.covering(self.layout, count), self.layout)
        used = True if self._used is None else self._used[..., None]

        def mixed(rays: Array) -> Array:
            rays = rays.reshape(stack.shape) * used
            return np.tensordot(self._mixing.T @ self._mixing, rays, 1)

        matrix = LinearOperator(
            (stack.size, count**2),
            lambda image: mixed(projector.forward(image.reshape(count, count, 1))).ravel(),
            lambda rays: projector.transpose(mixed(rays)).ravel(),
            dtype=float,
        )
        image = lsqr(matrix, mixed(stack).ravel(), atol=0, btol=0, iter_lim=_FITTED_STEPS)[0]
        left = stack - (matrix @ image).reshape(stack.shape)
        return float(np.mean(self.rows(self.reduce(left)) ** 2))

    def likelihood(self, layout: Layout) -> "Likelihood":
        """Return a function of rows, for one layout."""
        return Likelihood(self.matrices(layout), self._model)


class Likelihood:
    """One decomposition serves any data."""

    def __init__(self, matrices: Array, model: "LowModes | _Pixels") -> None:
        self._matrices, self._model = matrices, model
        squares, self._vectors = np.linalg.eigh(matrices @ matrices.conj().swapaxes(1, 2))
        self._alphas = _ALPHAS * max(squares.max(), 1e-300)
        self._spreads = 1 + np.maximum(squares, 0) / self._alphas[:, None, None]
        self._shares = model.counts / (model.counts.sum() * squares.shape[1])
        self._volumes = np.log(self._spreads).sum(axis=2)

    def alphas(self, rows: Array) -> Array:
        """Return the most likely weight of the prior for each block on its own.

        A block that is empty, as all but one are for a symmetric object, then says nothing.
        """
        return self._alphas[self._choose(self._parts(rows))[1][0]]

    def whiten(self, columns: Array, rows: Array) -> Array:
        """Return real numbers that would be white if the columns were as likely as `rows`."""
        best = min(self._choose(self._parts(rows)), key=lambda choice: choice[2])[0]
        scales = self._model.counts[:, None] / self._spreads[best, np.arange(best.size)]
        parts = (self._parts(columns) * np.sqrt(scales)[..., None]).reshape(-1, columns.shape[-1])
        return np.concatenate([parts.real, parts.imag])

    def _choose(self, parts: Array) -> list[tuple[Array, float, float]]:
        """Return the priors, variance and deviance: with one prior, and with one for each block."""
        misfits = np.sum(np.mean(np.abs(parts) ** 2, axis=2) / self._spreads, axis=2)
        every = np.arange(misfits.shape[1])

        def scored(best: Array, price: float) -> tuple[Array, float, float]:
            variance = max(misfits[best, every] @ self._shares, 1e-300)
            return (
                best,
                variance,
                np.log(variance) + self._volumes[best, every] @ self._shares + price,
            )

        totals = np.log(np.maximum(misfits @ self._shares, 1e-300)) + self._volumes @ self._shares
        separate = common = scored(np.full(every.size, np.argmin(totals)), 0)
        for _ in range(3):  # each further weight costs what Akaike's criterion asks
            best = np.argmin(misfits / separate[1] + self._volumes, axis=0)
            separate = scored(best, 2 * self._shares[0] * (every.size - 1))
        return [common, separate]

    def _parts(self, rows: Array) -> Array:
        return (rows.conj().swapaxes(1, 2) @ self._vectors).conj().swapaxes(1, 2)

    def __call__(self, rows: Array) -> Evidence:
        parts = self._parts(rows)
        best, variance, deviance = min(self._choose(parts), key=lambda choice: choice[2])
        spreads = self._spreads[np.maximum(best, _FIRST_FOR_IMAGE), np.arange(best.size)]
        forces = self._vectors @ (
            parts / (spreads * self._alphas[np.maximum(best, _FIRST_FOR_IMAGE), None])[..., None]
        )
        image = self._model.image(
            (forces.conj().swapaxes(1, 2) @ self._matrices).conj().swapaxes(1, 2)
        )
        negativity = np.linalg.norm(np.minimum(image, 0)) / (np.linalg.norm(image) or 1)
        return Evidence(deviance, variance, float(negativity))


def averaging(size: int, most: int) -> Array:
    """Return the matrix that averages `size` samples in at most `most` near-equal groups."""
    groups = blocks(size, -(-size // most))
    matrix = np.zeros((len(groups), size))
    for row, group in zip(matrix, groups, strict=True):
        row[group] = 1 / (group.stop - group.start)
    return matrix


class _Bins:
    """Means of neighbouring samples, at which the model is evaluated, and smooth bins of those."""

    def __init__(self, positions: Array, count: int) -> None:
        self.averaging = groups = averaging(positions.size, 3 * count)
        self.share = len(groups) / positions.size
        self.smoothing = np.eye(len(groups))
        if (count := min(count, len(groups) // 2)) >= 4:
            knots = np.arange(-3, count + 1) * ((len(groups) - 1) / (count - 3))
            splines = BSpline.design_matrix(np.arange(len(groups), dtype=float), knots, 3, True)
            # Orthonormal rows keep white noise white.
            self.smoothing = np.linalg.qr(splines.toarray())[0].T


class _Pixels:
    """The model for any geometry: a coarse image, as cosines that are white under the prior."""

    def __init__(self, layout: Layout, bins: int, vertices: _Bins, used: Array | None) -> None:
        self._sources = _Bins(layout.sources, bins)
        self.counts, self.share = np.ones(1), self._sources.share
        gaps = 0 if used is None else self._sources.averaging @ ~used @ vertices.averaging.T
        shape = len(self._sources.averaging), len(vertices.averaging)
        whole = np.broadcast_to(np.equal(gaps, 0), shape).ravel()
        self._binning = np.kron(self._sources.smoothing, vertices.smoothing) * whole
        if not whole.all():  # bins that a gap cuts are dropped, or made white again
            squares, vectors = np.linalg.eigh(self._binning @ self._binning.T)
            kept = squares >= min(_LEAST_COVER, squares.max())
            self._binning = (vectors[:, kept] / np.sqrt(squares[kept] + 1e-300)).T @ self._binning
        count, (x, y) = 5 * bins // 2, layout.half_sides
        self._grid = PixelGrid.covering(layout, count)
        self._inside = self._grid.touches(layout)
        k = np.arange(count) * layout.scale
        self._prior = 1 / np.sqrt((k[:, None] / x) ** 2 + (k / y) ** 2 + 1e-3) / layout.scale

    def reduce(self, planes: Array) -> Array:
        cells = self._sources.averaging @ planes
        return cells.reshape(*cells.shape[:-2], -1) @ self._binning.T

    def matrices(self, layout: Layout, over_vertices: Array) -> Array:
        layout = replace(layout, sources=self._sources.averaging @ layout.sources)
        rays = system_matrix(Projector(self._grid, layout), np.float64, np.int32)
        binning, cells = self._binning, self._binning.shape[1]
        bins = np.array([binning @ rays[at : at + cells] for at in range(0, rays.shape[0], cells)])
        images = bins.reshape(*bins.shape[:2], *self._grid.shape)
        cosines = scipy.fft.dctn(images, axes=(2, 3), norm="ortho") * self._prior
        return cosines.reshape(1, *bins.shape)

    def image(self, coefficients: Array) -> Array:
        cosines = coefficients.reshape(*self._prior.shape, -1) * self._prior[..., None]
        return scipy.fft.idctn(cosines, axes=(0, 1), norm="ortho")[self._inside]
