"""The Mellin inversion: on a logarithmic grid, each mode's equation is a convolution."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from .._core import validate
from .._core.arrays import Array
from .._core.memory import require_within
from .._core.messages import arg
from .._core.threads import blocks, num_threads, parallel_map
from .._geometry.axes import interpolation_matrix
from .._geometry.disc import DiscGeometry, DiscLayout
from .._operators.transform import BrokenRayTransform, require_transform
from .circle import SourceCircle, disc_of, require_ideal_beams
from .factors import MODES_PER_TASK
from .inverse import ModeInverse
from .matrices import Rings, exact_matrices

# The image is weighted by rho^c, and the data by t^(c - 1).
_POWER = 1.2
# Room in ln(t) beyond the data, in which the weighted kernel dies out before it wraps round.
_PADDING = 3.0


class MellinInverse(ModeInverse):
    """The operator that `mellin_op` returns."""

    def __init__(self, op: BrokenRayTransform, alpha: float | None, memory_limit: float | None):
        geometry = op.geometry
        circle, (outwards, t) = SourceCircle(geometry), _outward_vertices(geometry)
        reach = min(1.0, t[-1] + (t[-1] - t[-2]) / 2)
        sine = geometry.stable_radius / geometry.radius
        count = max(2, round(t.size * sine))
        rings = Rings.even(count, reach * sine)
        self.alpha = alpha or clean_alpha(geometry)

        # As fine as the vertices where the object ends, and so far finer near the centre.
        step = min(1 / count, 0.1)
        start = math.log(reach / (8 * t.size))
        size = scipy.fft.next_fast_len(math.ceil((_PADDING - start) / step))
        radii = disc_of(geometry).detector_radii()
        detectors = np.flatnonzero(radii >= geometry.stable_radius * (1 - 1e-9))
        needed = 16 * size * detectors.size * (circle.modes + 6 * MODES_PER_TASK * num_threads())
        require_within(memory_limit, "The Mellin set-up", needed, "Use fewer vertices or sources.")
        super().__init__(op, rings, f"mellin_op({op!r}, alpha={self.alpha:.3g})")

        nodes = np.exp(start + step * np.arange(size + 1))
        fade = np.clip(1 - np.log(nodes / reach) / 0.2, 0, 1)
        samples = interpolation_matrix(nodes, t).multiply(fade[:, None]).tocsr()
        weights = nodes[:-1] ** (_POWER - 1) / geometry.radius
        self._rows = [detector * geometry.shape[-1] + outwards for detector in detectors]
        self._to_log = (samples[:-1] - samples[1:]).multiply(weights[:, None]).tocsr()
        from_log = interpolation_matrix(rings.radii, nodes[:-1])
        self._from_log = from_log.multiply(nodes[:-1] ** -_POWER).tocsr()
        # Ring k is too short to hold modes above pi (k + 1): there they would be noise alone.
        self._resolved = np.arange(circle.modes)[:, None] <= np.pi * np.arange(1, count + 1)
        angles = geometry.scatter_angles[detectors]
        self._filters = _filters(angles, circle.modes, size, step, self.alpha)
        assumed = t[-1] * geometry.radius * sine, "The Mellin inversion"
        self._assumed = assumed if sine < 1 or rings.outer < 0.99 else ()

    def _solve(self, modes: Array, measure: bool = False) -> tuple[Array, float]:
        result = np.empty((*self._resolved.shape, modes.shape[-1]), complex)

        def solve(mode: int) -> None:
            lines = (scipy.fft.fft(self._to_log @ modes[mode, rows], axis=0) for rows in self._rows)
            spectrum = sum(map(np.multiply, self._filters[mode, ..., None], lines))
            result[mode] = self._from_log @ scipy.fft.ifft(spectrum, axis=0)

        parallel_map(solve, range(len(modes)))
        return result * self._resolved[..., None], math.nan

    def _solve_adjoint(self, modes: Array) -> Array:
        rays = math.prod(self._geometry.shape) // self._geometry.shape[-2]
        result = np.zeros((len(modes), rays, modes.shape[-1]), complex)
        modes = modes * self._resolved[..., None]

        def solve(mode: int) -> None:
            spectrum = scipy.fft.fft(self._from_log.T @ modes[mode], axis=0)
            for gain, rows in zip(self._filters[mode], self._rows, strict=True):
                line = scipy.fft.ifft(gain.conj()[:, None] * spectrum, axis=0)
                result[mode, rows] = self._to_log.T @ line

        parallel_map(solve, range(len(modes)))
        return result


def mellin_op(
    op: BrokenRayTransform, *, alpha: float | None = None, memory_limit: float | None = None
) -> MellinInverse:
    """Return the Mellin inversion, as a linear operator from data to image.

    In ln(t), each Fourier mode of the data is a convolution of that mode of the image. It is
    undone by FFT, with the penalty alpha (omega^2 + n^2) on frequency omega of mode n. Nothing is
    factorised, so this is the direct method for large images.

    It assumes that the object lies inside `geometry.stable_radius`, and is zero outside. It needs
    equispaced sources and vertices from the centre outwards, and uses the widest detectors.

    Parameters
    ----------
    op : BrokenRayTransform
    alpha : float, optional
        The weight of the penalty, which has no unit. The default suits clean data;
        ``reconstruct(..., method="mellin")`` chooses it from the data.
    memory_limit : float, optional
        The most bytes that the set-up may take. By default, the free memory.

    Returns
    -------
    odl.Operator
        It also has `alpha` and ``polar(data)``.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(64), brt.DiscGeometry(0.8, 64, 64))
    >>> data = brt.phantoms.disc(2.0, 0.5).transform(op.geometry)
    >>> round(float(mellin_op(op)(data)[36, 36]), 1)
    2.0
    """
    if alpha is not None:
        alpha = validate.positive("alpha", alpha)
    return MellinInverse(require_transform(op), alpha, memory_limit)


def clean_alpha(geometry: DiscGeometry) -> float:
    """Return an alpha that damps only what the vertices barely resolve."""
    return 2 * _outward_vertices(geometry)[1].size ** -3.0


def _outward_vertices(geometry: DiscGeometry) -> tuple[Array, Array]:
    """Return the indices of the vertices with t >= 0, and their positions in the unit disc."""
    require_ideal_beams(geometry, "The Mellin inversion")
    (indices,) = np.nonzero(geometry.vertex_positions >= 0)
    t = geometry.vertex_positions[indices] / geometry.radius
    if t.size < 4 or t[0] > max(0.05 * t[-1], 2 * np.diff(t).mean()):
        raise ValueError(
            f"The Mellin inversion needs four or more {arg('vertices')} that run from the centre "
            f"outwards; got {t.size} with t >= 0, of {geometry.shape[-1]} from "
            f"{geometry.vertex_positions[0]:g}. Use {arg('method', 'tikhonov')}."
        )
    return indices, t


def _filters(angles: Array, count: int, size: int, step: float, alpha: float) -> Array:
    """Return the regularised inverse of the kernel, as ``[mode, detector, frequency]``.

    A ray's integral tends to a constant as its vertex nears the centre. So the kernel, like the
    data, is differenced between neighbouring vertices: it then dies out fast, and needs little
    padding. The penalty is multiplied by the same difference, which leaves the result unchanged.
    """
    lowest = math.floor(math.log(np.abs(np.sin(angles)).min()) / step) - 2
    offsets = np.arange(max(lowest, -size // 2), max(lowest, -size // 2) + size + 2)
    radii = np.exp(step * offsets)
    rings = Rings(radii, radii[-1] * math.exp(step))
    ray = DiscLayout(angles, np.zeros(1), np.ones(1), 1.0)
    omega = 2 * np.pi * scipy.fft.fftfreq(size, step)
    difference = np.abs(1 - np.exp((1j * omega - (_POWER - 1)) * step)) ** 2
    filters = np.empty((count, angles.size, size), complex)

    def fill(part: slice) -> None:
        modes = range(count)[part]
        rows = exact_matrices(ray, rings, modes)[..., :-1] / radii[:-1]
        kernel = np.diff(rows) * radii[1:-1] ** (1 - _POWER)
        transfer = scipy.fft.ifft(np.roll(kernel, offsets[1], axis=-1), norm="forward")
        penalty = alpha * difference * (omega**2 + np.square(modes)[:, None, None])
        power = np.sum(np.abs(transfer) ** 2, axis=1, keepdims=True)
        filters[part] = transfer.conj() / (power + angles.size * penalty)

    parallel_map(fill, blocks(count, MODES_PER_TASK))
    return filters
