"""Data as Fourier modes in the source angle."""

import numpy as np
import scipy.fft

from .._core.arrays import Array
from .._core.threads import num_threads
from .._geometry.disc import DiscGeometry

# As a fraction of the step. It admits angles that were rounded on their way through a text file.
_TOLERANCE = 0.01


class SourceCircle:
    """Sources that are equispaced round the whole circle, as every direct method needs."""

    def __init__(self, geometry: DiscGeometry) -> None:
        angles = geometry.source_angles
        self.start = float(angles[0])
        self.repeats_end = abs(np.ptp(angles) - 2 * np.pi) * angles.size < _TOLERANCE * 2 * np.pi
        self.count = angles.size - int(self.repeats_end)
        self.modes = self.count // 2 + 1
        self._detectors = geometry.scatter_angles.size
        step = 2 * np.pi / self.count
        drift = np.abs(angles - self.start - step * np.arange(angles.size)).max()
        if self.count < 2 or drift > _TOLERANCE * step:
            raise ValueError(
                "The direct methods need at least two `sources`, equispaced round the whole "
                f"circle; got {angles.size} from {angles[0]:g} to {angles[-1]:g}, up to "
                f"{drift:.2g} radians from such places. Use an iterative solver, which takes any "
                'sources: method="tv", "cgls" or "landweber".'
            )

    @property
    def multiplicity(self) -> Array:
        """How often each mode counts in Parseval's sum: twice if it also stands for mode -n."""
        return np.where(2 * np.arange(self.modes) % self.count == 0, 1.0, 2.0)

    def merge(self, stack: Array) -> Array:
        """Return float64 ``[detector, source, vertex, slice]``, with a repeated end averaged."""
        data = stack.reshape(-1, *stack.shape[-3:]).astype(float, copy=self.repeats_end)
        if self.repeats_end:
            data[:, 0] = (data[:, 0] + data[:, -1]) / 2
        return data[:, : self.count]

    def merge_transposed(self, data: Array) -> Array:
        """Apply the transpose of `merge`."""
        if self.repeats_end:
            data = np.concatenate([data, data[:, :1]], axis=1)
            data[:, [0, -1]] /= 2
        return data

    def analyse(self, stack: Array) -> Array:
        """Return the data's Fourier coefficients, as ``[mode, (detector, vertex), slice]``."""
        data = self.merge(stack).swapaxes(0, 1)
        modes = scipy.fft.rfft(data, axis=0, norm="forward", workers=num_threads())
        return modes.reshape(self.modes, -1, stack.shape[-1])

    def analyse_transposed(self, modes: Array) -> Array:
        """Apply the transpose of `analyse`, in the inner product that `multiplicity` weights."""
        modes = modes.reshape(self.modes, self._detectors, -1, modes.shape[-1])
        data = scipy.fft.irfft(modes, self.count, axis=0, workers=num_threads())
        return self.merge_transposed(data.swapaxes(0, 1))
