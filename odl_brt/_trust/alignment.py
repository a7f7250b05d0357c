"""Fitting the faults of an instrument to a coarse copy of its scan."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .._core.arrays import Array
from .._core.threads import parallel_for
from .._operators.instrument import Instrument, Setting
from .coarse_model import CoarseModel

# Faults larger than this many units are not expected. A unit is a degree, a vertex spacing (or a
# hundredth of the radius if that is more), or a hundredth of the largest datum.
_EXPECTED = 10.0
_STEP, _LONGEST_STEP = 0.05, 4.0
_ALIASING_TRIALS = 16


class Fit(NamedTuple):
    """Faults and their covariance, in units, and the noise that is left unexplained."""

    faults: Array
    covariance: Array
    variance: float


class Alignment:
    """Faults are changes of `settings`, each in its own unit."""

    def __init__(self, instrument: Instrument, model: CoarseModel, stack: Array) -> None:
        self._instrument, self._model, layout = instrument, model, model.layout
        self.noise_share, self.settings = model.noise_share(), settings_of(instrument, stack)
        self.units = np.array([setting.unit for setting in self.settings])
        self.is_constant = np.array([setting.kind == "constants" for setting in self.settings])
        # Mode 0 nearly fits a whole family of geometries, and would choose among them by the
        # prior's taste. It is asked only for the constants.
        self._symmetric = int(model.counts.size > 1)
        self._rows = model.rows(model.reduce(stack))
        levels = np.diag(self.units[self.is_constant])
        constants = levels[:, None, None] * np.ones((*stack.shape[1:3], 1))
        self._constants = model.rows(model.reduce(constants))
        trials = _aliasing(stack) if layout.parallel_beams else ()
        self._aliasing = [model.rows(model.reduce(errors)) for errors in trials]

    def layout(self, faults: Array) -> Any:
        """Return the rays that have these faults."""
        names = (setting.name for setting in self.settings)
        changes = dict(zip(names, (faults * self.units).tolist(), strict=True))
        return self._instrument.adjusted(self._model.layout, changes)

    def rows(self, faults: Array) -> Array:
        """Return the rows less the constants."""
        return self._rows - self._constants @ faults[self.is_constant, None]

    def fit(self, faults: Array, free: Array, most: int, report: Callable | None = None) -> Fit:
        """Maximise the likelihood over the `free` faults, by Gauss and Newton's method."""
        faults, free = faults.copy(), np.flatnonzero(free)
        for _ in range(most):
            alpha = self._model.likelihood(self.layout(faults)).alphas(self.rows(faults))
            residual, slopes, trials = self._linearise(faults, free, alpha)
            variance = max(np.mean(residual**2), 1e-300)
            asked = slopes.copy()
            asked[~self.is_constant[free], : self._symmetric] = 0
            prior = np.eye(free.size) / _EXPECTED**2
            response, curvature = (
                np.tensordot(asked, other, ((1, 2), (1, 2))) / variance + prior
                for other in (slopes, asked)
            )
            inverse = np.linalg.inv(response)
            spread = inverse @ curvature @ inverse.T
            pulls = np.sum(asked * residual, axis=2) / variance
            step = -inverse @ (pulls.sum(axis=1) + faults[free] / _EXPECTED**2)
            faults[free] += step / max(1, np.abs(step).max() / _LONGEST_STEP)
            if report is not None:
                report()
            if np.all(np.abs(step) < np.maximum(0.3 * np.sqrt(np.diag(spread)), 0.003)):
                break
        # Noise is uneven, and aliasing is not independent. The scatter of the pulls shows both.
        pulls -= pulls.mean(axis=1, keepdims=True)
        scatter = np.sum((inverse @ pulls) ** 2, axis=1)
        if trials:
            misled = [inverse @ np.tensordot(asked, errors, 2) / variance for errors in trials]
            scatter = np.maximum(scatter, np.mean(np.square(misled), axis=0))
        widening = np.sqrt(np.maximum(scatter / np.diag(spread), 1))
        covariance = np.zeros((faults.size,) * 2)
        covariance[np.ix_(free, free)] = spread * widening * widening[:, None]
        return Fit(faults, covariance, self.variance(faults))

    def variance(self, faults: Array) -> float:
        """Return the variance of the noise that it takes to explain the rows."""
        return self._model.likelihood(self.layout(faults))(self.rows(faults)).variance

    def _linearise(self, faults: Array, free: Array, alpha: Array) -> tuple[Array, Array, list]:
        """Return whitened rows as ``[group, entry]``, each fault's slope, and aliasing."""
        geometric = free[~self.is_constant[free]]
        found: dict[int, Array] = {}

        def whiten(moved: int) -> None:
            layout = self.layout(faults + _STEP * (np.arange(faults.size) == moved))
            rows = np.concatenate([self.rows(faults), -self._constants, *self._aliasing], axis=2)
            found[moved] = self._whitened(layout, rows, alpha)

        parallel_for(whiten, [-1, *geometric])
        slices = self._rows.shape[2]
        ends = np.cumsum([slices, self.is_constant.sum()] + [slices] * len(self._aliasing))
        residual, constants, *trials = np.split(found[-1], ends[:-1], axis=2)
        slopes = [(found[moved][..., :slices] - residual) / _STEP for moved in geometric]
        for index in np.flatnonzero(np.isin(np.flatnonzero(self.is_constant), free)):
            slopes.append(constants[..., [index] * slices])
        slopes, trials = (list(map(self._grouped, rows)) for rows in (slopes, trials))
        return self._grouped(residual), np.array(slopes), trials

    def _whitened(self, layout: Any, rows: Array, alpha: Array) -> Array:
        """Return rows whose mean square is the exponential of the deviance."""
        matrices, counts = self._model.matrices(layout), self._model.counts
        spreads = matrices @ matrices.conj().swapaxes(1, 2) / alpha[:, None, None]
        spreads += np.eye(matrices.shape[1])
        roots, told = np.linalg.cholesky(spreads), slice(self._symmetric, None)
        volumes = np.log(np.diagonal(roots, 0, 1, 2).real).mean(axis=1)
        whitened = [
            scipy.linalg.solve_triangular(root, part, lower=True, check_finite=False)
            for root, part in zip(roots, rows, strict=True)
        ]
        scale = np.exp(np.average(volumes[told], weights=counts[told]))
        return np.array(whitened) * scale * np.sqrt(counts)[:, None, None]

    def _grouped(self, rows: Array) -> Array:
        """Return real numbers in groups that err independently: modes, or else runs of rows."""
        if np.iscomplexobj(rows):
            return np.concatenate([rows.real, rows.imag[1:]]).reshape(2 * len(rows) - 1, -1)
        groups = max(size for size in range(1, 41) if rows.shape[1] % size == 0)
        return rows.reshape(groups, -1)


def _aliasing(stack: Array) -> Iterator[Array]:
    """Yield random errors like those of edges that run along parallel legs.

    Such an edge may lie anywhere between two lines of rays, and a whole line errs alike. A unit
    step then errs by a variance of 1/12, and the squares of its second differences add up to 2.
    """
    rng = np.random.default_rng(0)
    bends = [
        np.diff(stack, 2, axis, stack.take([0], axis), stack.take([-1], axis)) for axis in (1, 2)
    ]
    for _ in range(_ALIASING_TRIALS):
        sources, vertices = (rng.choice([-1, 1], size) / np.sqrt(24) for size in stack.shape[1:3])
        yield sources[:, None, None] * bends[0] + vertices[:, None] * bends[1]


def settings_of(instrument: Instrument, stack: Array) -> list[Setting]:
    """Return the instrument's settings, and then a constant that is added to each detector's data.

    Some image fits one detector's data in any geometry, so a setting shows only with more.
    """
    settings, rays = instrument.settings(), instrument.rays
    # Where the beams cross, all detectors must agree, whatever else they see.
    crossing = np.unique(rays.angles).size > 1 and not rays.parallel_beams
    visible = crossing or any(setting.visible for setting in settings)
    unit = float(np.abs(stack).max() or 1) / 100
    return settings + [
        Setting(f"constant {at}", "constants", 0.0, unit, visible) for at in range(rays.detectors)
    ]
