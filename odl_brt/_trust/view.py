"""The view of a scan that all checks share. Each part is computed when it is first needed."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array, checked_weights
from .._direct.cache import recall, remember
from .._direct.circle import has_modes
from .._geometry.base import Geometry, layout_of
from .._geometry.layout import Layout
from .._operators.base import slices_of
from .._operators.instrument import Instrument, instrument_of
from .._scan.empty_rays import signal_beyond
from .._scan.findings import Skipped
from .._scan.measurements import stack_of
from .._scan.noise import is_signed, local_variance
from .._scan.screening import Screening
from .alignment import settings_of
from .coarse_model import COARSE, MODEL_ERROR, CoarseModel, Evidence, Likelihood
from .reference import Reference

# With fewer sources or vertices, or fewer measured rays, the coarse model fits anything.
_LEAST_SAMPLES, _LEAST_RAYS = 16, 128
# More would not sharpen a model that is this coarse.
_MOST_SAMPLES = 384
# A misfit of more than this many times the noise calls for an explanation.
EXCESSIVE = 2.0
# The reference image explains data within this many times their noise, or this share of them.
_EXPLAINED, _PIXEL_ERROR = 1.5, 0.035
# An object lies far beyond the stable radius if rays that graze it read this share of the mean.
_FAR_BEYOND = 0.5
# An image that fits to this share of the data leaves nothing to explain.
_EXACT = 0.004
# The most vertices of the reference image: for a first look, and to confirm a doubt.
QUICK, CLOSE = 48, 96


@dataclass(frozen=True, eq=False)
class ScanView:
    """A scan, as the checks see it."""

    op: Any
    screening: Screening
    weights: Any
    from_counts: bool  # whether the data are logarithms that this package has taken
    drops_bad_rays: bool  # whether the caller leaves out the rays that are flagged
    support: Array | None = None  # the pixels of one slice that may hold the object, if known
    _references: dict[int, Reference] = field(default_factory=dict, init=False)

    @cached_property
    def instrument(self) -> Instrument:
        """What the operator tells of its strongest slice."""
        index = np.arange(self.screening.stack.shape[-1])[self.screening.strongest(1)].item()
        return instrument_of(self.op).at_slice(index // (1 + self.op.domain.is_complex))

    @property
    def layout(self) -> Any:
        """The rays."""
        return self.screening.rays

    def cannot_judge_geometry(self) -> Skipped | None:
        """Return the reason, if the data cannot be held against the geometry."""
        if not isinstance(self.layout, Layout):
            return Skipped("these are no broken rays")
        if min(self.layout.shape[-2:]) < _LEAST_SAMPLES:
            return Skipped(f"there are fewer than {_LEAST_SAMPLES} sources or vertices")
        if self.used is not None and np.count_nonzero(self.used) < _LEAST_RAYS:
            return Skipped("too few vertices have a reading from every detector")
        if np.ptp(self.stack) <= 1e-9:
            return Skipped("all rays read the same")
        return None

    @cached_property
    def strongest(self) -> tuple[Array, Array | None]:
        """The strongest slice with its gaps filled, and its measured rays if a gap is wide."""
        return self.screening.sample(1)

    def plane(self, values: Array) -> Array:
        """Return the strongest slice of an image, or of data."""
        return slices_of(self.op, values)[..., self.screening.strongest(1)][..., 0]

    def reference(self, samples: int = QUICK) -> Reference:
        """Return the reference image of the strongest slice, from at most this many vertices."""
        if samples not in self._references:
            screening = self.screening
            weights = stack_of(self.op, checked_weights(self.weights, self.op.range.shape))
            rays, weights = (
                stack[..., screening.strongest(1)][..., 0].astype(float)
                for stack in (screening.stack, weights * ~screening.left_out)
            )
            signed = not self.from_counts
            self._references[samples] = Reference(
                self.instrument, rays, weights, self.support, samples, may_be_signed=signed
            )
        return self._references[samples]

    @cached_property
    def _picks(self) -> tuple[slice, slice]:
        sources, vertices = (-(-size // _MOST_SAMPLES) for size in self.layout.shape[-2:])
        return np.s_[:: sources if self.layout.period is None else 1, ::vertices]

    @cached_property
    def geometry(self) -> Geometry:
        """The rays of `stack`."""
        return self.op.geometry[self._picks]

    @cached_property
    def stack(self) -> Array:
        """The strongest slice, thinned if it is large, and scaled to a largest value of 1."""
        stack = self.strongest[0][:, *self._picks].astype(float)
        return stack / (np.abs(stack).max() or 1)

    @cached_property
    def used(self) -> Array | None:
        """Which ``[source, vertex]`` of `stack` were measured; None if the gaps are all thin."""
        return None if self.strongest[1] is None else self.strongest[1][self._picks]

    def model_for(self, used: Array | None) -> tuple[CoarseModel, Likelihood]:
        """Return the coarse model of these rays, and its likelihood."""
        key = len(self.instrument.mixing), None if used is None else used.tobytes()
        if (known := recall(self.op.geometry, "coarse model", key)) is None:
            model = CoarseModel(self.geometry, COARSE, self.instrument.mixing, used)
            known = model, model.likelihood(model.layout)
        return remember(self.op.geometry, "coarse model", key, known)

    @cached_property
    def model(self) -> CoarseModel:
        """The coarse model of `stack`."""
        return self.model_for(self.used)[0]

    def evidence_for(self, stack: Array, used: Array | None) -> Evidence:
        """Return how well the geometry would explain other data."""
        model, likelihood = self.model_for(used)
        return likelihood(model.rows(model.reduce(np.ascontiguousarray(stack))))

    @cached_property
    def evidence(self) -> Evidence:
        """How well the geometry explains the data as they were given."""
        return self.evidence_for(self.stack, self.used)

    @cached_property
    def size(self) -> float:
        """The root mean square of `stack`."""
        return float(np.sqrt(np.mean(self.stack**2)))

    @cached_property
    def is_signed(self) -> bool:
        """Whether the data prove that part of the object is negative."""
        differences = self.instrument.compares_detectors
        return not differences and is_signed(self.stack, self.screening.noise, (1, 2))

    @cached_property
    def determinable(self) -> Array:
        """Which faults of alignment could make these rays contradict each other."""
        return np.array([setting.visible for setting in settings_of(self.instrument, self.stack)])

    @property
    def is_redundant(self) -> bool:
        """Whether a wrong geometry would make the rays contradict each other."""
        return any(setting.visible for setting in self.instrument.settings())

    @cached_property
    def noise(self) -> float:
        """The relative noise, with the errors that act like it in the coarse model."""
        noise = max(self.screening.noise, MODEL_ERROR)
        if not self.layout.parallel_beams:
            return noise
        # An edge along the beams may lie anywhere between two, and the whole beam errs alike.
        parts = np.array_split(self.stack, COARSE.bins_on_pixels, axis=2)
        sums = np.stack([part.sum(axis=2) / np.sqrt(part.shape[2]) for part in parts], axis=2)
        spread = local_variance(sums, layout_of(self.geometry).sources, 1).mean()
        # A unit step errs by a variance of 1/12, and has a local variance of 3/11.
        return max(noise, float(np.sqrt(11 / 36 * spread) / self.size))

    def _over_noise(self, variance: float) -> float:
        return float(np.sqrt(variance / self.model.noise_share()) / (self.noise * self.size))

    @cached_property
    def excess(self) -> float:
        """The misfit that no image removes, over the noise."""
        excess = self._over_noise(self.evidence.variance)
        if excess > EXCESSIVE and self.determinable.any():
            return min(excess, self._over_noise(self.model.unexplained(self.stack)))
        return excess

    @property
    def is_explained(self) -> bool:
        """Whether a non-negative object explains the data about as well as their noise allows."""
        reference = self.reference()
        return reference.stand_in.unsigned_misfit <= max(_EXPLAINED * reference.noise, _PIXEL_ERROR)

    @property
    def fits_within_noise(self) -> bool:
        """Whether the finer model leaves nothing but noise, so that there is nothing to explain."""
        reference = self.reference()
        return reference.stand_in.misfit < max(reference.noise, _EXACT)

    def gain_from(self, corrected: Array) -> float:
        """Return by what factor a correction of `stack` shrinks the misfit of a finer model.

        A correction may mend only the coarse model's own error, and this tells that case apart.
        """
        weights = np.ones(self.stack.shape[:3]) * (1 if self.used is None else self.used)
        op = self.instrument.copy(self.op.domain, layout_of(self.geometry), weights)
        given, other = (
            Reference(
                instrument_of(op), stack[..., 0], weights, None, QUICK, may_be_signed=self.is_signed
            ).stand_in.misfit
            for stack in (self.stack, corrected)
        )
        return float(given / other) if other else np.inf

    @property
    def coarse_model_fails(self) -> bool:
        """Whether the data are sound, though the coarse model's image says that they are not."""
        if self.layout.parallel_beams:
            return False
        # On pixels, it is too coarse for legs that crowd the centre.
        suspected = self._over_noise(self.evidence.variance) > EXCESSIVE >= self.excess
        if self.used is not None or not has_modes(self.geometry):
            return (suspected and self.is_redundant) or self.is_explained
        # Its prior draws an object beyond the stable radius as a negative one inside.
        beyond = signal_beyond(self.layout, self.strongest[0]) if self.instrument.legs else None
        agree = not self.is_redundant or self.excess <= EXCESSIVE
        return beyond is not None and beyond[0].item() > _FAR_BEYOND and agree and self.is_explained
