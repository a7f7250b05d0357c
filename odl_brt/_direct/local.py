"""The derivative formula for the slab: differentiating along a leg undoes its integral."""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.interpolate import make_interp_spline
from scipy.linalg.blas import daxpy

from .._core.arrays import Array, along
from .._core.messages import arg
from .._core.threads import THREADED_VALUES, blocks, num_threads
from .._geometry.axes import interpolation_matrix
from .._geometry.base import Geometry, layout_of
from .._geometry.grids import PixelGrid
from .._geometry.slab import SlabLayout
from .._projector.projector import Projector
from .circle import require_thin_rays

# The formula needs this many sources and vertices.
LEAST_POINTS = 5
# The smoothing is chosen on patches of this side, and at most this many along each axis.
_PATCH, _PATCHES = 192, 4
_MOST_TRIALS = 8
# Integration gathers the noise in a few waves, which may by chance be stronger than expected.
_CAUTION = 1.5


class LocalFormula:
    """Maps ``[detector, source, vertex]`` to the image on an even grid that spans the vertices.

    `channels` is the number of independent readings at a vertex. If it is less than the number of
    detectors, the formula cancels any term that they have in common.
    """

    def __init__(self, geometry: Geometry, channels: int) -> None:
        layout = layout_of(geometry)
        if not isinstance(layout, SlabLayout):
            raise ValueError(
                f"{arg('method', 'local')} needs a SlabGeometry; got a {type(geometry).__name__}. "
                f'Use {arg("method", "tikhonov")} or "tv".'
            )
        require_thin_rays(geometry, arg("method", "local"))
        if min(layout.shape[-2:]) < LEAST_POINTS:
            raise ValueError(
                f"{arg('method', 'local')} needs five or more sources and vertices; got "
                f"{layout.shape[-2:]}. Use {arg('method', 'tikhonov')}."
            )
        self._layout, self._given = layout, (layout.sources, layout.vertices)
        self.axes = [np.linspace(axis[0], axis[-1], axis.size) for axis in self._given]
        self.steps = np.array([axis[1] - axis[0] for axis in self.axes])
        directions = layout.directions()[1:, 0]
        stencils = np.array([_derivative(direction, self.steps) for direction in directions])
        self.is_local = channels < layout.detectors or layout.is_redundant
        costs = np.sum(stencils**2, axis=(1, 2))
        even = np.full(costs.size, 1 / costs.size)
        shares = _shares(directions, costs, channels) if self.is_local else even
        self._terms = [(at, -shares[at[0]] * own) for at, own in np.ndenumerate(stencils) if own]

    def evened(self, data: Array) -> Array:
        """Return the data on the even grid."""
        for axis, given, even, step in zip((1, 2), self._given, self.axes, self.steps, strict=True):
            if np.abs(given - even).max() > 1e-6 * step:
                # A cubic through samples that nearly coincide would magnify their noise.
                degree = 3 if np.diff(given).min() > step / 3 else 1
                data = make_interp_spline(given, data, degree, axis=axis)(even)
        return data

    def __call__(self, data: Array) -> Array:
        """Apply the formula to evened data, or to a patch of them if it `is_local`."""
        image, width = np.zeros(data.shape[1:]), data.shape[2]
        # Read as one line, each neighbour is a plain shift. The edges are set afterwards.
        lines, inner = np.asarray(data, float).reshape(len(data), -1), image.ravel()[width + 1 :]
        for strip in blocks(inner.size - width - 1, THREADED_VALUES // 16):  # stays in the cache
            for (at, i, j), weight in self._terms:
                daxpy(lines[at, i * width + j :][strip], inner[strip], a=weight)
        image[0], image[-1] = image[1], image[-2]
        image[:, 0], image[:, -1] = image[:, 1], image[:, -2]
        return image if self.is_local else self._integrated(image)

    def _integrated(self, derivative: Array) -> Array:
        """Solve ``(u + v) . grad f = D_u(-D_v g)``, with f zero at the edge."""
        angle = float(self._layout.angles.flat[0])
        # u + v bisects the legs. Integrals along it, and against it, are second legs of a slab.
        bisector = (angle + np.sign(angle) * np.pi) / 2
        angles = np.array([bisector, bisector - np.sign(angle) * np.pi])
        layout = replace(self._layout, angles=angles, sources=self.axes[0], vertices=self.axes[1])
        x, y = (axis[0] - step / 2 for axis, step in zip(self.axes, self.steps, strict=True))
        grid = PixelGrid(derivative.shape, (x, y), tuple(self.steps))
        slope = np.gradient(derivative, self.steps[1], axis=1) / (2 * abs(np.sin(angle / 2)))
        projector = Projector(grid, layout, first=False)
        ahead, behind = projector.forward(slope[..., None])[..., 0]
        # The nearer edge has gathered less noise.
        far_ahead, far_behind = projector.forward(np.ones((*slope.shape, 1)))[..., 0]
        return (far_behind * ahead - far_ahead * behind) / (far_ahead + far_behind + 1e-300)

    def best_smoothing(self, images: list[Array], deviations: Array) -> float:
        """Return the Gaussian's width of least estimated error (Stein's estimate).

        `deviations` is the noise of each detector. Its effect is found by trying it.
        """
        shape = images[0].shape
        size = np.minimum(shape, _PATCH) if self.is_local else np.array(shape)
        trials = np.clip(_PATCH**2 // size.prod(), 1, _MOST_TRIALS)
        noises = np.random.default_rng(0).standard_normal((trials, deviations.size, *size))
        spectra = [spectrum(self(noise * deviations[:, None, None])) for noise in noises]
        noise_power = np.mean(np.square(spectra), axis=0) * (1 if self.is_local else _CAUTION)
        counts = np.minimum(-(-np.array(shape) // size), _PATCHES)
        xs, ys = (np.linspace(0, shape[k] - size[k], counts[k], dtype=int) for k in (0, 1))
        patches = [im[x : x + size[0], y : y + size[1]] for im in images for x in xs for y in ys]
        power = np.divide(sum(spectrum(patch) ** 2 for patch in patches), len(patches))
        return self.best_width(power, power - noise_power, 0.2, 40)

    def best_width(self, power: Array, shared: Array, least: float, count: int) -> float:
        """Choose among `count` widths, given the image's spectrum times itself and the truth's."""

        def risk(width: float) -> float:
            x, y = self._gaussians(power.shape, width)
            return float(x**2 @ power @ y**2 - 2 * x @ shared @ y)

        widths = self.steps.min() * np.geomspace(least, min(power.shape) / 4, count)
        return float(min([0, *widths], key=risk))

    def to_pixels(self, image: Array, smoothing: float, grid: PixelGrid) -> Array:
        """Smooth the image in place, and resample it. It is zero where there are no vertices."""
        # A pixel that is larger than a step stands for its mean, a blur of this variance.
        widths = np.sqrt(smoothing**2 + np.maximum(np.square(grid.sides) - self.steps**2, 0) / 12)
        if np.any(widths > 1e-3 * self.steps):
            x, y = self._gaussians(image.shape, widths)
            image = spectrum(image, in_place=True)
            image *= x[:, None]
            image *= y
            image = scipy.fft.idctn(image, norm="ortho", workers=num_threads(), overwrite_x=True)
        for axis, (nodes, step) in enumerate(zip(self.axes, self.steps, strict=True)):
            centres = grid.centres()[axis].ravel()
            if centres.size != nodes.size or np.abs(centres - nodes).max() > 1e-6 * step:
                covered = (nodes[0] - step < centres) & (centres < nodes[-1] + step)
                matrix = interpolation_matrix(centres, nodes).multiply(covered[:, None])
                image = along(axis, matrix.tocsr(), image)
        return image

    def _gaussians(self, shape: tuple[int, ...], widths: float | Array) -> list[Array]:
        scaled = zip(shape, widths / self.steps, strict=True)
        return [np.exp(-((np.pi * width * np.arange(n) / n) ** 2) / 2) for n, width in scaled]


def spectrum(image: Array, *, in_place: bool = False) -> Array:
    """Return the cosine transform, in which a blur is a product."""
    return scipy.fft.dctn(image, norm="ortho", workers=num_threads(), overwrite_x=in_place)


def _derivative(direction: complex, steps: Array) -> Array:
    """Return the 3 x 3 stencil of a central difference along the direction itself.

    Combining differences in x and y would draw the edge of every shadow into the image.
    """
    rates = np.array([direction.real, direction.imag]) / steps
    fastest = np.abs(rates).max()
    ahead = np.outer(*(np.maximum(1 - np.abs(np.arange(-1, 2) - r / fastest), 0) for r in rates))
    return (ahead - ahead[::-1, ::-1]) * fastest / 2


def _shares(directions: Array, costs: Array, channels: int) -> Array:
    """Return the detectors' weights of least noise, under which the first leg drops out."""
    rows = [1 - directions.imag, directions.real] + [directions.imag] * (costs.size - channels)
    scaled, wanted = np.array(rows) / np.sqrt(costs / costs.max()), np.eye(len(rows))[0]
    solution = np.linalg.lstsq(scaled, wanted, rcond=1e-9)[0]
    if np.abs(scaled @ solution - wanted).max() > 1e-6:
        raise ValueError(
            f"{arg('method', 'local')} needs three different scatter angles to cancel an unknown "
            f"scattering coefficient; got {directions.size}. Give {arg('scattering')}, or use "
            f"{arg('method', 'tv')}."
        )
    return solution / np.sqrt(costs / costs.max())
