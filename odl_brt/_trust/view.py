"""The view of a scan that all checks share. Each part is computed when it is first needed."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array, checked_weights
from .._geometry.grids import PixelGrid
from .._geometry.rays import Rays
from .._methods.problem import Problem
from .._operators.base import slices_of
from .._operators.instrument import instrument_of
from .._scan.findings import Skipped
from .._scan.gaps import fill_gaps
from .._scan.measurements import stack_of
from .._scan.screening import Screening
from .expected import Expectation
from .reduced import LEAST_SAMPLES, QUICK, QuickFit, Reading
from .sign import needs_negative_values
from .stand_in import Prior, StandIns


@dataclass(frozen=True, eq=False)
class ScanView:
    """A scan, as the checks see it."""

    op: Any
    values: Array
    weights: Any
    from_counts: bool  # whether the data are logarithms that this package has taken
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    @cached_property
    def screening(self) -> Screening:
        """Which rays are sound."""
        return Screening(self.op, self.values, self.weights)

    @property
    def rays(self) -> Rays:
        """The axes of the data."""
        return self.screening.rays

    def readings(self, count: int) -> list[Reading]:
        """Return the strongest slices, with their gaps filled but given no weight."""
        screening, instrument = self.screening, instrument_of(self.op)
        weights = stack_of(self.op, checked_weights(self.weights, self.op.range.shape))
        weights, found = weights * ~screening.left_out, []
        for at in np.arange(weights.shape[-1])[screening.strongest(count)]:
            if (own := weights[..., [at]]).any():
                values = fill_gaps(self.rays, screening.stack[..., [at]].astype(float), own == 0)[0]
                plane = instrument.plane(at // (1 + self.op.domain.is_complex))
                found.append(Reading(instrument_of(plane), values[..., 0], own[..., 0]))
        return found

    @cached_property
    def reading(self) -> Reading:
        """The strongest slice, on which the checks work."""
        if (instrument := instrument_of(self.op)).is_known:
            return self.readings(1)[0]
        values = np.nan_to_num(self.screening.stack).reshape(self.op.range.shape)
        return Reading(instrument, values, checked_weights(self.weights, values.shape))

    def plane(self, image: Array) -> Array:
        """Return that slice of an image, as ``[x, y, 1]``."""
        return slices_of(self.op, image)[..., self.screening.strongest(1)]

    @cached_property
    def why_unfit(self) -> Skipped | None:
        """The reason, if the data cannot be held against the geometry."""
        if min(self.rays.shape[-2:]) < LEAST_SAMPLES:
            return Skipped(f"there are fewer than {LEAST_SAMPLES} {' or '.join(self.rays.plurals)}")
        if np.count_nonzero(self.reading.weights.all(axis=0)) < LEAST_SAMPLES**2 / 2:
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
        if (run := (stand_ins, repeats, seed, noise)) not in self._known:
            trials = stand_ins.trials(prior, repeats, seed, noise)
            self._known[run] = Expectation(reading.instrument, stand_ins, prior, trials)
        return self._known[run]

    def _stand_ins(self, problem: Problem, support: Array | None) -> StandIns:
        key = problem.values.size, None if support is None else support.tobytes()
        if key not in self._known:
            pixels = PixelGrid.of(self.op.domain)
            allowed = None if support is None else pixels.resample(support * 1.0, problem.grid) > 0
            self._known[key] = StandIns(problem, self.is_signed, allowed)
        return self._known[key]
