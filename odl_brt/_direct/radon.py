"""The reduction to the Radon transform, and filtered back-projection on top of it."""

from __future__ import annotations

import numpy as np
import odl
import scipy.fft

from .._core.arrays import Array, Space, along, applied, require_finite
from .._core.compat import import_tomo
from .._core.messages import arg
from .._geometry.axes import interpolation_matrix
from .._geometry.grids import PixelGrid
from .._operators.base import SliceOperator, slices_of
from .._operators.transform import BrokenRayTransform, require_real_plane
from .circle import SourceCircle, disc_of, require_ideal_beams
from .inverse import NEEDS_EVERY_RAY
from .support import warn_if_outside

_NAME = "The reduction to the Radon transform"


class RadonReduction(SliceOperator):
    """The operator that `radon_op` returns. Its array methods take any number of slices."""

    def __init__(self, op: BrokenRayTransform) -> None:
        self._op, self._geometry, geometry = op, op.geometry, op.geometry
        self._circle = circle = SourceCircle(geometry)
        require_ideal_beams(geometry, _NAME)
        t = geometry.vertex_positions
        reach = min(-t[0], t[-1])
        if reach < np.abs(t).max() / 2 or t.size < 4:
            raise ValueError(
                f"{_NAME} needs {arg('vertices')} on both sides of the centre, in [-R, R]; got "
                f'{t.size} from {t[0]:g} to {t[-1]:g}. Use {arg("method", "tikhonov")} or "mellin".'
            )
        plane = _astra_plane(op.domain)
        tomo = import_tomo(_NAME)

        self._detector = int(np.argmax(np.abs(np.sin(geometry.scatter_angles))))
        theta = geometry.scatter_angles[self._detector]
        count = max(2, int(np.count_nonzero(np.abs(t) <= reach * (1 + 1e-9))))
        self._to_even = interpolation_matrix(np.linspace(-reach, reach, count), t)
        self._radius = reach * abs(np.sin(theta))
        # With an even count, the second half of the sources repeats the lines of the first.
        self._views = circle.count if circle.count % 2 else circle.count // 2
        step = 2 * np.pi / circle.count
        first = circle.start + theta - np.sign(theta) * np.pi / 2 - step / 2
        edge = self._radius * count / (count - 1)
        lines = tomo.Parallel2dGeometry(
            odl.uniform_partition(first, first + self._views * step, self._views),
            odl.uniform_partition(-edge, edge, count),
        )
        self.ray_transform = tomo.RayTransform(plane, lines, impl="astra_cpu")
        super().__init__(op.range, self.ray_transform.range, stacked=op.domain.ndim == 3)

    def _inspect(self, values: Array) -> None:
        require_finite("data", values, NEEDS_EVERY_RAY)
        if self._radius < 0.99 * self._geometry.radius:
            warn_if_outside(values, disc_of(self._geometry), self._radius, _NAME)

    def _half_turn(self, data: Array) -> Array:
        """Return the data of the opposite sources, which is its own transpose."""
        signs = (-1.0) ** np.arange(self._circle.modes)
        modes = scipy.fft.rfft(data, axis=0) * signs[:, None, None]
        return scipy.fft.irfft(modes, self._circle.count, axis=0)

    def _apply(self, stack: Array) -> Array:
        data = along(1, self._to_even, self._circle.merge(stack)[self._detector])
        # Two opposite rays make a whole line and a diameter, which the farthest vertex gives.
        halves = data - data[:, :1] / 2
        return (halves + self._half_turn(halves)[:, ::-1])[: self._views]

    def _transpose(self, stack: Array) -> Array:
        lines = np.zeros((self._circle.count, *stack.shape[1:]))
        lines[: self._views] = stack
        halves = lines + self._half_turn(lines)[:, ::-1]
        halves[:, 0] -= halves.sum(axis=1) / 2
        geometry, detectors = self._geometry, self._geometry.scatter_angles.size
        data = np.zeros((detectors, len(lines), geometry.shape[-1], stack.shape[-1]))
        data[self._detector] = along(1, self._to_even.T, halves)
        return self._circle.merge_transposed(data).reshape(*geometry.shape, -1)

    def __reduce__(self) -> tuple:
        # ODL's ray transform caches an adjoint of a local class, which cannot be pickled.
        return type(self), (self._op,)

    def __repr__(self) -> str:
        return f"radon_op({self._op!r})"


def filtered_backprojection(op: BrokenRayTransform, values: Array, cutoff: float | None) -> Array:
    """Return the slices of the image. `cutoff` is that of a Hann window, as a share of Nyquist."""
    reduction = RadonReduction(op)
    reduction._inspect(values)  # noqa: SLF001
    window = {} if cutoff is None else {"filter_type": "Hann", "frequency_scaling": cutoff}
    fbp = import_tomo("Filtered back-projection").fbp_op(reduction.ray_transform, **window)
    sinograms = np.moveaxis(reduction._apply(slices_of(op, values)), -1, 0)  # noqa: SLF001
    inside = np.abs(PixelGrid.of(op.domain).points()) <= reduction._radius  # noqa: SLF001
    return np.stack([applied(fbp, sinogram) * inside for sinogram in sinograms], axis=-1)


def radon_op(op: BrokenRayTransform) -> RadonReduction:
    """Return the linear operator that rebins broken-ray data into a parallel-beam sinogram.

    ``g(beta, t) + g(beta + pi, -t) - g(beta, -R)`` is the integral over the whole line through the
    vertex along ``e(beta + theta)``. These lines reach ``R |sin(theta)|`` from the centre, so the
    sinogram is complete if the object lies inside that radius. It needs ASTRA, square pixels,
    equispaced sources and vertices in [-R, R], and uses the detector nearest to a right angle.

    Returns
    -------
    odl.Operator
        Its range is that of its `ray_transform`, an ODL `RayTransform` in float32.

    Examples
    --------
    >>> import odl_brt as brt
    >>> geometry = brt.DiscGeometry(1.0, 24, np.linspace(-1, 1, 16))
    >>> radon_op(brt.BrokenRayTransform(brt.disc_space(16), geometry)).range.shape
    (12, 16)
    """
    require_real_plane(op, f"`reconstruct(..., {arg('method', 'fbp')})` takes any space.")
    return RadonReduction(op)


def _astra_plane(space: Space) -> Space:
    sides = space.cell_sides[:2]
    if not np.isclose(sides[0], sides[1], rtol=1e-6, atol=0):
        raise ValueError(
            f"ASTRA needs square pixels, but the space's are {sides[0]:g} by {sides[1]:g}. Use "
            f"`disc_space(n)`, or {arg('method', 'tikhonov')}."
        )
    return odl.uniform_discr(space.min_pt[:2], space.max_pt[:2], space.shape[:2], dtype="float32")
