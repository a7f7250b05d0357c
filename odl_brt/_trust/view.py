"""The view of a scan that all checks share. Each part is computed when it is first needed."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array, checked_weights
from .._geometry.grids import PixelGrid
from .._geometry.rays import Rays
from .._operators.base import slices_of
from .._operators.instrument import instrument_of
from .._scan.findings import Skipped
from .._scan.gaps import fill_gaps
from .._scan.measurements import stack_of
from .._scan.noise import is_signed
from .._scan.screening import Screening
from .expected import Expectation
from .reduced import FAR_BETTER, LEAST_SAMPLES, QUICK, QuickFit, Reading
from .stand_in import StandIn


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
    def unbounded(self) -> QuickFit:
        """The same fit, with negative values allowed."""
        return QuickFit(self.given.problem, True, rounds=2 * self.given.rounds)

    @cached_property
    def is_signed(self) -> bool:
        """Whether the data prove that part of the object is negative, if the model is right."""
        if self.from_counts or (given := self.given).signed:
            return not self.from_counts
        if given.misfit <= given.doubt:
            return False
        image = self.unbounded.grid.resample(self.unbounded.image, given.problem.grid)
        return FAR_BETTER * self.unbounded.misfit < given.misfit and is_signed(image, 0, (0, 1))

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
        reading, known = whole or self.reading, self._known
        is_given = whole is None and vertices == QUICK
        problem = self.given.problem if is_given else reading.problem(vertices)
        key = problem.values.size, None if support is None else support.tobytes()
        if key not in known:
            pixels = PixelGrid.of(self.op.domain)
            allowed = None if support is None else pixels.resample(support * 1.0, problem.grid) > 0
            known[key] = StandIn(problem, self.is_signed, allowed)
        if (run := (key, repeats, seed, noise)) not in known:
            trials = known[key].trials(repeats, seed, noise)
            known[run] = Expectation(reading.instrument, known[key], trials)
        return known[run]
