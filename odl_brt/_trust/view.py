"""The view of a scan that all checks share. Each part is computed when it is first needed."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Operator, Values, checked_weights, to_slices
from .._geometry.grids import PixelGrid
from .._geometry.sampling import Sampling
from .._methods.problem import Problem
from .._operators.combined import instrument_of
from .._operators.instrument import Instrument
from .._scan.findings import Skipped
from .._scan.gaps import fill_gaps
from .._scan.measurements import stack_of
from .._scan.screening import Screening
from .expected import Expectation
from .quick_fit import QuickFit
from .reduced import LEAST_SAMPLES, QUICK, Reading
from .sign import needs_negative_values
from .stand_in import Prior, StandIns

NO_GRID = Skipped("the rays lie on no grid of sources and vertices")
# Detectors can be held against each other from this many vertices that they all see.
_LEAST_COMMON_RAYS = 128


@dataclass(frozen=True, eq=False)
class ScanView:
    """A scan, as the checks see it."""

    op: Operator
    values: Array
    weights: Values | None
    from_counts: bool  # whether the data are logarithms that this package has taken
    _stand_ins_of: dict[tuple, StandIns] = field(default_factory=dict, init=False)
    _expectations: dict[tuple, Expectation] = field(default_factory=dict, init=False)

    @cached_property
    def instrument(self) -> Instrument:
        """What is known of the operator."""
        return instrument_of(self.op)

    @cached_property
    def screening(self) -> Screening:
        """Which rays are sound."""
        return Screening(self.op, self.values, self.weights)

    @property
    def sampling(self) -> Sampling:
        """The grid of the rays, for code that runs only if they have one."""
        assert self.instrument.sampling is not None
        return self.instrument.sampling

    @cached_property
    def _sound_weights(self) -> Array:
        weights = stack_of(self.op, checked_weights(self.weights, self.op.range.shape))
        return weights * ~self.screening.left_out

    def readings(self, indices: Iterable[int]) -> list[Reading]:
        """Return those of these slices that have rays, with their gaps filled but of no weight."""
        instrument, found = self.instrument, []
        assert instrument.slices is not None
        parts = 2 if self.op.domain.is_complex else 1
        for at in indices:
            weights = self._sound_weights[..., [at]]
            if not weights.any():
                continue
            values = self.screening.stack[..., [at]].astype(float)
            if instrument.sampling is None:
                values = np.where(weights > 0, values, 0)
            else:
                values = fill_gaps(instrument.sampling, values, weights == 0)[0]
            plane = instrument.slices.plane(at // parts)
            found.append(Reading(plane, values[..., 0], weights[..., 0]))
        return found

    def strongest(self, count: int) -> Array:
        """Return the indices of the slices with the most signal."""
        return np.arange(self.screening.stack.shape[-1])[self.screening.strongest(count)]

    @cached_property
    def reading(self) -> Reading:
        """The strongest slice, on which the checks work; or all, if they cannot be taken apart."""
        if self.instrument.slices is not None:
            return self.readings(self.strongest(1))[0]
        weights = self._sound_weights.reshape(self.values.shape)
        return Reading(self.instrument, np.where(weights > 0, self.values, 0), weights)

    def plane(self, image: Array) -> Array:
        """Return that part of an image, as ``[x, y, slice]``."""
        planes = to_slices(image, 2)
        return planes if self.instrument.slices is None else planes[..., self.strongest(1)]

    @cached_property
    def why_unfit(self) -> Skipped | None:
        """The reason, if the data cannot be held against the geometry."""
        sampling = self.instrument.sampling
        if sampling is None:
            return NO_GRID
        if min(sampling.shape[-2:]) < LEAST_SAMPLES:
            return Skipped(f"there are fewer than {LEAST_SAMPLES} {' or '.join(sampling.plurals)}")
        if np.count_nonzero(self.reading.weights.all(axis=0)) < _LEAST_COMMON_RAYS:
            return Skipped("too few rays have a reading from every detector")
        if np.ptp(self.reading.values) <= 1e-9 * np.abs(self.reading.values).max():
            return Skipped("all rays read the same")
        return None

    @cached_property
    def given(self) -> QuickFit:
        """The fit to the data as they were given. It is non-negative unless they are negative."""
        problem = self.reading.problem()
        return QuickFit(problem, problem.scan.is_signed and not self.from_counts)

    @cached_property
    def is_signed(self) -> bool:
        """Whether the data prove that part of the object is negative, if the model is right."""
        if self.from_counts:
            return False
        return self.given.signed or needs_negative_values(self.given)

    @cached_property
    def better_prior(self) -> Prior:
        """The method that is expected to give the better image."""
        return self._stand_ins(self.given.problem, None).better_prior()

    def expectation(
        self,
        support: Array | None = None,
        vertices: float = QUICK,
        repeats: int = 1,
        seed: int = 0,
        noise: float | None = None,
        whole: Reading | None = None,
    ) -> Expectation:
        """Return what to expect of the strongest slice, or of the `whole` scan."""
        reading = whole or self.reading
        is_given = whole is None and vertices == QUICK
        problem = self.given.problem if is_given else reading.problem(vertices)
        stand_ins, prior = self._stand_ins(problem, support), self.better_prior
        run = stand_ins, repeats, seed, noise
        if run not in self._expectations:
            trials = stand_ins.trials(prior, repeats, seed, noise)
            self._expectations[run] = Expectation(
                reading.instrument, stand_ins, prior, trials, has_known_extent=self.from_counts
            )
        return self._expectations[run]

    def _stand_ins(self, problem: Problem, support: Array | None) -> StandIns:
        key = problem.values.size, problem.grid, None if support is None else support.tobytes()
        if key not in self._stand_ins_of:
            pixels = PixelGrid.of(self.op.domain)
            allowed = None if support is None else pixels.resample(support * 1.0, problem.grid) > 0
            self._stand_ins_of[key] = StandIns(problem, self.is_signed, allowed)
        return self._stand_ins_of[key]
