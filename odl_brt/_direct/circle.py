"""Data as Fourier modes in the source angle."""

import numpy as np
import scipy.fft
import scipy.sparse

from .._core.arrays import Array, along
from .._core.messages import arg
from .._core.threads import num_threads
from .._geometry.base import Geometry, layout_of
from .._geometry.disc import DiscLayout

# As fractions of the step. Angles that a text file has rounded are taken as they are; an encoder's
# jitter, up to this standard deviation, is interpolated away.
_ROUNDING, _JITTER = 0.01, 0.15


def disc_of(geometry: Geometry) -> DiscLayout:
    """Return the layout of a disc, and refuse any other."""
    layout = layout_of(geometry)
    if not isinstance(layout, DiscLayout):
        raise ValueError(
            "This inversion needs the symmetry of a DiscGeometry; got a "
            f"{type(geometry).__name__}. Use `reconstruct` with {arg('method', 'tikhonov')}, "
            '"tv" or "local".'
        )
    return layout


def require_thin_rays(geometry: Geometry, method: str) -> None:
    """Refuse widths, for a method whose formula has no room for them."""
    widths = layout_of(geometry).widths.given
    if widths:
        given = " and ".join(arg(name, width) for name, width in widths.items())
        raise ValueError(
            f'{method} needs thin rays; got {given}. {arg("method", "tikhonov")} and "tv" model '
            "widths. To invert for thin rays, which leaves the image blurred, build the geometry "
            "without them."
        )


def require_ideal_beams(geometry: Geometry, method: str) -> None:
    """Refuse a beam offset or a width, for a method whose formula has no room for one."""
    disc_of(geometry)
    require_thin_rays(geometry, method)
    offset = disc_of(geometry).beam_offset
    if offset:
        raise ValueError(
            f"{method} needs beams through the centre; got {arg('beam_offset', offset)}. Use "
            f'{arg("method", "tikhonov")}, or "tsvd" with its exact scheme.'
        )


def has_modes(geometry: Geometry) -> bool:
    """Tell whether the data separate into Fourier modes."""
    try:
        SourceCircle(geometry)
    except ValueError:
        return False
    return True


class SourceCircle:
    """Sources that are equispaced round the whole circle, as the mode-by-mode methods need."""

    def __init__(self, geometry: Geometry) -> None:
        layout = disc_of(geometry)
        angles = layout.sources
        self.repeats_end = abs(np.ptp(angles) - 2 * np.pi) * angles.size < 0.4 * 2 * np.pi
        self.count = angles.size - int(self.repeats_end)
        self.modes = self.count // 2 + 1
        self._detectors = layout.detectors
        step = 2 * np.pi / self.count
        drift = (angles - angles[0]) / step - np.arange(angles.size)
        self.start, self._evening = float(angles[0]), None
        if self.count < 2 or drift.std() > _JITTER or np.abs(drift - drift.mean()).max() > 0.4:
            raise ValueError(
                f"This inversion needs at least two {arg('sources')}, equispaced round the whole "
                f"circle; got {angles.size} from {angles[0]:g} to {angles[-1]:g}, up to "
                f"{np.abs(drift).max() * step:.2g} radians from such places. Use `reconstruct` "
                f'with {arg("method", "tikhonov")}, or an iterative solver: "tv", "cgls" or '
                '"landweber".'
            )
        if np.abs(drift).max() > _ROUNDING:
            self.start += float(drift.mean() * step)
            if self.repeats_end:
                drift[0] = (drift[0] + drift[-1]) / 2
            self._evening = _evening(drift[: self.count] - (self.start - angles[0]) / step)

    @property
    def multiplicity(self) -> Array:
        """How often each mode counts in Parseval's sum: twice if it also stands for mode -n."""
        return np.where(2 * np.arange(self.modes) % self.count == 0, 1.0, 2.0)

    def fold(self, stack: Array) -> Array:
        """Return float64 ``[detector, source, vertex, slice]``, with a repeated end averaged."""
        data = stack.reshape(-1, *stack.shape[-3:]).astype(float, copy=self.repeats_end)
        if self.repeats_end:
            data[:, 0] = (data[:, 0] + data[:, -1]) / 2
        return data[:, : self.count]

    def unfold(self, data: Array) -> Array:
        """Return folded data with the repeated end put back."""
        return np.concatenate([data, data[:, :1]], axis=1) if self.repeats_end else data

    def merge(self, stack: Array) -> Array:
        """Return the folded data at exactly even angles."""
        data = self.fold(stack)
        return data if self._evening is None else along(1, self._evening, data)

    def merge_transposed(self, data: Array) -> Array:
        """Apply the transpose of `merge`."""
        data = self.unfold(data if self._evening is None else along(1, self._evening.T, data))
        if self.repeats_end:
            data[:, [0, -1]] /= 2
        return data

    def analyse(self, stack: Array) -> Array:
        """Return the data's Fourier coefficients, as ``[mode, (detector, vertex), slice]``."""
        return self.to_modes(self.merge(stack))

    def to_modes(self, data: Array) -> Array:
        """Return the Fourier coefficients of merged data."""
        modes = scipy.fft.rfft(data.swapaxes(0, 1), axis=0, norm="forward", workers=num_threads())
        return modes.reshape(self.modes, -1, data.shape[-1])

    def from_modes(self, modes: Array) -> Array:
        """Undo `to_modes`."""
        modes = modes.reshape(self.modes, self._detectors, -1, modes.shape[-1])
        data = scipy.fft.irfft(modes, self.count, axis=0, norm="forward", workers=num_threads())
        return data.swapaxes(0, 1)


def _evening(drift: Array) -> scipy.sparse.csr_array:
    """Return periodic quadratic interpolation from the places ``i + drift[i]`` to the integers."""
    count, steps = drift.size, np.array([-1, 0, 1])
    columns = (np.arange(count)[:, None] + steps) % count
    nodes = steps + drift[columns]
    one, other = np.roll(nodes, 1, axis=1), np.roll(nodes, 2, axis=1)
    weights = one * other / ((nodes - one) * (nodes - other))
    entries = weights.ravel(), columns.ravel(), 3 * np.arange(count + 1)
    return scipy.sparse.csr_array(entries, (count, count))
