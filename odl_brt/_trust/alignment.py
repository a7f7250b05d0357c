"""Fitting an instrument's settings and the image together, by Gauss and Newton's method.

A change of a setting changes the rays, and the image takes up part of that. What it leaves shows in
the residual of a second quick fit, and only that part says anything about the setting.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product, zip_longest
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, norm
from .._core.threads import parallel_map
from .._methods.problem import Problem
from .._operators.instrument import Setting, instrument_of
from .._scan.measurements import Measurements
from .._scan.noise import PLAIN, SAMPLING_ERROR
from . import reduced
from .effects import corrected, effect
from .reduced import BETTER, QUICK, SHARED, QuickFit, Reading, firm_strength

# In a setting's units: a fault that does no harm, the largest expected, and the fit's longest step.
HARMLESS, EXPECTED, _LONGEST_STEP = 0.5, 10.0, 4.0
# A fault's effect on the rays is taken over the first step. The fit is not linear, so its response
# to that effect is taken over a tenth of it. Starts are tried the second step apart.
_STEP, _COARSE = 0.3, 3.0
# Noise biases a detector's constant by up to this share of itself.
_BIAS = 0.15
# The difference of two detectors, or an arc's, fits any gains by a false inclusion. This strength
# forbids one.
_FIRM = 0.1
# The fits of fewer rays than this spend their time in Python, where threads only wait.
_THREADED_RAYS = 2**13
# The *sway* is the part of the jitter that goes as these functions of the source's angle.
_WAVES = {"cos": np.cos, "sin": np.sin}
_RESIDUAL = attrgetter("residual")


class Faults(NamedTuple):
    """How far the settings are off, in their units."""

    values: Array  # one for each of `Alignment.settings`
    jitter: Array  # one for each source
    fits: Sequence[QuickFit] = ()  # the latest of each slice, from which the next ones go on


class Aligned(NamedTuple):
    """The faults, the covariance of their values, and how well they explain the data."""

    faults: Faults
    covariance: Array
    gain: float  # the misfit at the start over that at the end
    excess: float
    jitter_error: float  # what noise alone would make of each source's jitter


class Alignment:
    """Some slices of a scan, reduced to at most so many vertices."""

    def __init__(
        self, readings: list[Reading], settings: list[Setting], signed: bool, vertices: int = QUICK
    ) -> None:
        rays = readings[0].instrument.rays
        self._jitter = next((item for item in settings if item.kind == "jitter"), None)
        self.settings = [item for item in settings if item is not self._jitter]
        if self._jitter is not None:
            # Each source's own residual hardly shows a jitter that the image can follow.
            self.settings += [Setting(n, "sway", 0, self._jitter.unit, True) for n in _WAVES]
        self._rays, self.is_sway = rays, np.array([s.kind == "sway" for s in self.settings], bool)
        self.is_level = np.array([item.detector is not None for item in self.settings], bool)
        self.nominal = Faults(np.zeros(len(self.settings)), np.zeros(rays.sources.size))
        waves = np.array([wave(rays.sources) for wave in _WAVES.values()])
        self._waves = waves - waves.mean(axis=1, keepdims=True)
        # A wave's mean counts as offset. So a step of the sway takes the offset along, which leaves
        # the beams where they are, and the offset's own slope is taken off afterwards.
        means = dict(zip(_WAVES, waves.mean(axis=1), strict=True))
        is_offset = [item.kind == "offset" for item in self.settings]
        self.along = np.outer([means.get(item.name, 0) for item in self.settings], is_offset)
        self._order = np.argsort(rays.phases, kind="stable")  # of the sources, once reduced
        sources = None if self._jitter is None else np.inf
        self._problems = [reading.problem(vertices, sources) for reading in readings]
        self._map = partial(parallel_map, pays=self._problems[0].values.size > _THREADED_RAYS)
        self.has_relative_levels = readings[0].instrument.compares_detectors or any(
            item.kind == "gains" for item in settings
        )
        is_hidden = _hides_gains(readings[0]) and bool(self.is_level.all())
        self._is_firm = is_hidden and (rays.detectors == 2 or not rays.is_closed)
        # What lies deep in an absorber converges slowly, and until then it biases the settings. So
        # each fit of an emitter goes on from the last one.
        self._goes_on, strength = readings[0].instrument.counts_emission, reduced.STRENGTH
        # A shifted axis and less attenuation differ only in broad features, which the image is slow
        # to take up. So an emitter's last fit has twice the blur, and twice the rounds for a slope.
        self._care = 1 + (self._goes_on and vertices > QUICK)
        if self._goes_on:  # a strong penalty shrinks what is dimly seen, as attenuation does
            strength /= 3
        elif vertices > QUICK:  # a weak one favours a geometry that fits the noise
            noise = self._problems[0].scan.noise_level() / SAMPLING_ERROR
            strength *= float(np.clip(noise**2 / 2, 1, 4))
        if self._is_firm:
            strength = _FIRM
        elif is_hidden:
            strength = firm_strength(self._problems[0].scan.noise_level())
        self._solved = partial(QuickFit, signed=signed, strength=strength)
        self._known_slopes: dict[int, Any] = {}
        level = max(np.abs(reading.values).max() for reading in readings)
        scales = [level if item.kind == "constants" else 1 for item in self.settings]
        self.units = np.array([item.unit for item in self.settings]) * scales

    def changes(self, faults: Faults) -> dict[str, Any]:
        """Return each setting's change in its own terms, under its name."""
        changes = self._with_sway_apart(faults)
        if self._jitter is not None:
            changes["jitter"] += [changes.pop(name) for name in _WAVES] @ self._waves
        return changes

    def _with_sway_apart(self, faults: Faults) -> dict[str, Any]:
        sizes = (faults.values * self.units).tolist()
        changes = {item.name: size for item, size in zip(self.settings, sizes, strict=True)}
        return changes | ({"jitter": self._jitter.unit * faults.jitter} if self._jitter else {})

    def sizes(self, faults: Faults) -> dict[Setting, float]:
        """Return each setting's fault in its units."""
        pairs = zip(self.settings, faults.values.tolist(), strict=True)
        sizes = {item: size for item, size in pairs if item.kind != "sway"}
        return sizes | ({} if self._jitter is None else {self._jitter: float(faults.jitter.std())})

    def refitted(self, faults: Faults, **options: Any) -> Faults:
        """Return the same faults, with the fits that they give."""
        pairs = zip_longest(self._problems, faults.fits)
        return faults._replace(fits=[self._fit(faults, *pair, **options) for pair in pairs])

    def best_start(self) -> Faults:
        """Return the best point of a coarse grid, if the attenuation can stand in for the offset.

        It can if the light leaves from one side only, and steps from far off then end too early.
        """
        kinds, mimics = [item.kind for item in self.settings], {"offset", "attenuation"}
        if not mimics <= set(kinds):
            return self.nominal
        axes = [(0.0, -_COARSE, _COARSE) if kind in mimics else (0.0,) for kind in kinds]
        starts = [self.nominal._replace(values=np.array(point)) for point in product(*axes)]
        return min(self._map(partial(self.refitted, rounds=1, exactly=True), starts), key=misfit)

    def fit(
        self, faults: Faults, free: Any = True, report: Callable = bool, *, hastily: bool = False
    ) -> Aligned:
        """Move the `free` values. If `hastily`, only for as long as that plainly helps."""
        chosen = np.flatnonzero(np.broadcast_to(free, faults.values.shape))
        first, jitter_error, moved = misfit(faults := self.refitted(faults)), 0.0, 0.0
        for _ in range(reduced.MOST_ROUNDS // (1 + hastily)):
            if moved > _LONGEST_STEP / 2:  # the slopes hold for a few units
                self._known_slopes, moved = {}, 0.0
            residual, before = self._joined(faults.fits, _RESIDUAL), misfit(faults)
            slopes = np.reshape(self._slopes(faults, chosen.tolist()), (-1, *residual.shape))
            step, spread = self._step(residual, slopes, faults, chosen)
            values, wobble = faults.values.copy(), 0 * faults.jitter
            values[chosen] += step
            if self._jitter is not None:
                left = residual + np.tensordot(step, slopes, 1)
                wobble[self._order], jitter_error = self._wobble(faults.fits, left)
            faults = self.refitted(Faults(values, faults.jitter + wobble, faults.fits))
            deviations, last = np.sqrt(np.diag(spread)), misfit(faults) or 1e-300
            moved += np.max(np.abs(step) / np.maximum(deviations, 1), initial=0) + 2 * wobble.std()
            report()
            settled = np.all(np.abs(step) < np.maximum(0.5 * deviations, 0.02))
            stalls = last > 0.9 * before  # while the misfit falls, the spread is too wide
            if (hastily and (stalls or BETTER * last > first)) or (
                settled and stalls and wobble.std() <= jitter_error
            ):
                break
        covariance, fit = np.zeros((values.size,) * 2), faults.fits[0]
        covariance[np.ix_(chosen, chosen)] = spread
        # The fit follows the noise a little, and not alike for all detectors.
        is_constant = np.array([item.kind == "constants" for item in self.settings], bool)
        covariance += np.diag(is_constant * _BIAS * fit.residual.std() / self.units) ** 2
        excess = 0.0 if self._is_firm else fit.excess  # which would be the penalty's own doing
        return Aligned(faults, covariance, first / last, excess, jitter_error)

    def _fit(self, faults: Faults, nominal: Problem, last: Any, **options: Any) -> QuickFit:
        changes, values = self._with_sway_apart(faults), nominal.scan.stack
        if self._jitter is not None:
            changes["jitter"] = changes["jitter"][self._order]
        for item in self.settings:
            values = corrected(values, item, changes.get(item.name, 0.0), last)
        instrument = instrument_of(nominal.instrument.adjusted(changes))
        posed = instrument.restricted(values.reshape(nominal.values.shape), nominal.scan.weights)
        if last is not None:
            options |= {"start": last} if self._goes_on else {"rounds": last.rounds}
        return self._solved(Problem(Measurements(*posed), nominal.size), **options)

    def _slopes(self, faults: Faults, chosen: list[int]) -> list[Array]:
        """Return what one unit of each of these settings adds to the residual. That is kept."""
        known, levels = self._known_slopes, np.flatnonzero(self.is_level).tolist()
        tied = np.flatnonzero(self.along[chosen].any(axis=0)).tolist()
        new = sorted({*chosen, *tied} - known.keys())
        # Relative levels that all rise alike change nothing, so one of them needs no fit.
        implied = levels[-1:] if self.has_relative_levels and set(levels) <= set(new) else []
        new = [at for at in new if at not in implied]
        slope = self._slope_by_going_on if self._goes_on else self._slope_by_response
        known |= dict(zip(new, self._map(partial(slope, faults), new), strict=True))
        known |= {at: -sum(known[other] for other in levels[:-1]) for at in implied}
        return [known[at] - sum(self.along[at, k] * known[k] for k in tied) for at in chosen]

    def _slope_by_going_on(self, faults: Faults, at: int) -> Array:
        """Let the fits go on to either side. A smaller step would see only single pixels."""
        steps = np.outer([_STEP, -_STEP], np.eye(faults.values.size)[at] + self.along[at])
        sides = (faults._replace(values=faults.values + step) for step in steps)
        fits = (self.refitted(side, rounds=self._care, exactly=True).fits for side in sides)
        return np.subtract(*(self._joined(own, _RESIDUAL) for own in fits)) / (2 * _STEP)

    def _slope_by_response(self, faults: Faults, at: int) -> Array:
        """Take a little of the setting's effect out of the data, and repeat the same fits."""

        def response(fit: QuickFit) -> Array:
            change = effect(self.settings[at], fit, _STEP * self.units[at]) / 10
            problem = fit.problem.with_data(fit.problem.scan.stack - change)
            return self._solved(problem, rounds=fit.rounds, exactly=True).residual - fit.residual

        return self._joined(faults.fits, response) * 10 / _STEP

    def _step(self, residual: Array, slopes: Array, faults: Faults, chosen: Array) -> tuple:
        """Return the step of Gauss and Newton, and the covariance of the faults."""
        asked, variance = slopes.copy(), max(np.mean(residual**2), 1e-300)
        for at, own in zip(chosen, asked, strict=True):
            if self.settings[at].detector is None and not self._rays.symmetric_part_tells:
                # That part fits a whole family of geometries, and chooses among them by the
                # penalty's taste. So it may count no more than the rest does.
                shared = np.broadcast_to(own.mean(axis=1, keepdims=True), own.shape)
                own -= shared * max(1 - (norm(own - shared) / (norm(shared) or 1)) ** 2, 0)
        # A sway is expected to be no larger than the jitter makes it by chance.
        prior = np.eye(chosen.size) / EXPECTED**2
        if (is_sway := self.is_sway[chosen]).any():
            chance = self._waves @ self._waves.T / (1e-3 + faults.jitter.std()) ** 2
            prior[np.ix_(is_sway, is_sway)] += chance
        flat, own = (part.reshape(chosen.size, residual.size) for part in (slopes, asked))
        is_held, share = [self.settings[at].is_held for at in chosen], 0.0
        if any(is_held) and (fit := faults.fits[0]).excess > 1:
            # No number of rays averages the pixels' own error away, so that share of the misfit
            # holds these settings back. The rest of a large misfit is the fault itself.
            share = min(1 - fit.excess**-2, (fit.doubt / PLAIN / fit.misfit) ** 2)
        toll = np.diag(is_held) * share * residual.size / SHARED / (EXPECTED / 2) ** 2
        inverse = np.linalg.inv(own @ flat.T / variance / SHARED + prior + toll)
        pull = own @ residual.ravel() / variance / SHARED + (prior + toll) @ faults.values[chosen]
        step = -inverse @ pull
        spread = inverse @ (own @ own.T / variance / SHARED + prior) @ inverse.T
        # Noise is uneven and may be shared. The scatter between sectors of the sources shows both.
        pulls = np.sum(asked * (residual + np.tensordot(step, slopes, 1)), axis=(1, 3, 4))
        sectors = np.array_split(pulls, reduced.LEAST_SAMPLES, axis=1)
        pulls = np.array([part.sum(axis=1) for part in sectors])
        scatter = np.sum((pulls @ inverse.T / variance / SHARED) ** 2, axis=0)
        widening = np.sqrt(np.maximum(scatter / np.diag(spread), 1))
        held = inverse @ toll @ faults.values[chosen]  # what that holds back may be real
        step /= max(1, np.abs(step).max(initial=0) / _LONGEST_STEP)
        # What relative levels share is unknown, and does not matter.
        common = self.is_level[chosen] * self.has_relative_levels / np.sqrt(self._rays.detectors)
        apart = (np.eye(chosen.size) - np.outer(common, common)) * widening
        return step, apart @ spread @ apart.T + np.outer(held, held)

    def _wobble(self, fits: Sequence[QuickFit], residual: Array) -> tuple[Array, float]:
        """Return the shift of each source that best fits its own residual, and the noise in it."""
        assert self._jitter is not None
        beams = fits[0].problem.rays.vertices / self._jitter.unit
        slopes = self._joined(fits, lambda fit: np.gradient(fit.rays, beams, axis=2))
        pulls, power = (np.sum(slopes * other, axis=(0, 2, 3)) for other in (residual, slopes))
        power += 0.01 * power.mean() or 1
        wobble = np.clip(-pulls / power, -_LONGEST_STEP, _LONGEST_STEP)
        error = np.sqrt(np.sqrt(SHARED) * np.mean(residual**2) * np.mean(1 / power))
        basis = np.transpose([np.ones(wobble.size), *self._waves[:, self._order]])
        return wobble - basis @ np.linalg.lstsq(basis, wobble, rcond=None)[0], float(error)

    def _joined(self, fits: Sequence[QuickFit], rays_of: Callable[[QuickFit], Array]) -> Array:
        """Return rays of each slice as its fit counts them. A blur hides the pixels' error."""
        rays = np.concatenate([np.sqrt(f.problem.scan.weight_stack) * rays_of(f) for f in fits], -1)
        axes = (2,) if self._jitter else (1, 2)
        return scipy.ndimage.gaussian_filter(rays, self._care, axes=axes)


def _hides_gains(reading: Reading) -> bool:
    """Tell whether a false inclusion, where the beams of a turn cross, can mimic a wrong gain."""
    return reading.instrument.compares_detectors and not reading.instrument.rays.parallel_beams


def misfit(faults: Faults) -> float:
    """Return the misfit in the data's units, since a wrong constant changes their norm too."""
    return norm(np.array([fit.misfit * norm(fit.problem.values) for fit in faults.fits]))
