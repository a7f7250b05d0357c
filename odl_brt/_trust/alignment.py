"""Fitting an instrument's settings and the image together, by Gauss and Newton's method.

A change of a setting changes the rays, and the image takes up part of that. What it leaves shows in
the residual of a second quick fit, and only that part says anything about the setting.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product, zip_longest
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, norm
from .._core.threads import parallel_map
from .._methods.problem import Problem
from .._operators.instrument import restricted
from .._operators.settings import Jitter, Level, Setting, adjusted
from .._scan.measurements import Measurements
from .._scan.noise import SAMPLING_ERROR
from .quick_fit import SHARED, STRENGTH, QuickFit, firm_strength
from .reduced import QUICK, Reading

# In a setting's units: a fault that does no harm, and the largest that is expected.
HARMLESS, EXPECTED = 0.5, 10.0
# The fit's longest step, and how far it goes before it measures the slopes again.
_LONGEST_STEP, _SLOPES_HOLD = 4.0, 2.0
# A fault's effect on the rays is taken over this step. The fit is not linear, so its response is
# taken to only this share of that effect.
_STEP, _RESPONSE_SHARE = 0.3, 0.1
# Starts are tried this far apart.
_BETWEEN_STARTS = 3.0
# The most steps of a full fit, and of a hasty one.
_MOST_STEPS, _MOST_HASTY_STEPS = 10, 5
# The fit has stalled if a step leaves this share of the misfit. A hasty fit must also have lowered
# it by this factor in all, to go on.
_STALLED, _PROMISING = 0.9, 1.2
# A step has settled if it is below this share of the uncertainty, or below this many units.
_SETTLED_SHARE, _SETTLED_UNITS = 0.5, 0.02
# The difference of two detectors, or an arc's, fits any gains by a false inclusion. This strength
# forbids one.
_AGAINST_INCLUSIONS = 0.1
# A strong penalty shrinks what is dimly seen, as attenuation does. So there it is this much weaker.
_WEAKER_IF_DIM = 3
# A weak one favours a geometry that fits the noise. So it grows with that, up to this many times.
_MOST_STRENGTHENING = 4
# The pixels' own error is taken as this share of the most that it could be.
_LIKELY_PIXEL_ERROR = 1 / 3
# If that error makes up all of the misfit, it holds a setting to about this many units.
_HELD_WITHIN = 5.0
# Uneven and shared noise shows in the scatter between this many sectors of the sources.
_SECTORS = 16
# The fits of fewer rays than this spend their time in Python, where threads only wait.
_THREADED_RAYS = 2**13
# The *sway* is the part of the jitter that goes as these functions of the source's angle.
_WAVES = {"cos": np.cos, "sin": np.sin}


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


class _Care(NamedTuple):
    """How carefully a slope is measured."""

    blur: int  # of the residual, in rays, which hides the pixels' error
    rounds: int  # of the fits to either side


_USUAL_CARE = _Care(blur=1, rounds=1)
# A shifted axis and less attenuation differ only in broad features, which the image is slow to take
# up.
_GREAT_CARE = _Care(blur=2, rounds=2)


class Alignment:
    """Some slices of a scan, reduced to at most so many vertices."""

    def __init__(
        self, readings: list[Reading], settings: list[Setting], signed: bool, vertices: int = QUICK
    ) -> None:
        self._sampling = sampling = readings[0].sampling
        self._jitter = next((item for item in settings if isinstance(item, Jitter)), None)
        self.settings = [item for item in settings if item is not self._jitter]
        plain_count = len(self.settings)
        if self._jitter is not None:
            # Each source's own residual hardly shows a jitter that the image can follow.
            self.settings += [Setting(name, "sway", 0, self._jitter.unit) for name in _WAVES]
        self.is_sway = np.arange(len(self.settings)) >= plain_count
        self.is_level = np.array([isinstance(item, Level) for item in self.settings], bool)
        self.levels = [item for item in self.settings if isinstance(item, Level)]
        self.has_relative_levels = any(item.is_relative for item in self.levels)
        largest = max(np.abs(reading.values).max() for reading in readings)
        self.units = np.array([item.unit_for(largest) for item in self.settings])
        self.nominal = Faults(np.zeros(len(self.settings)), np.zeros(sampling.sources.size))

        waves = np.array([wave(sampling.sources) for wave in _WAVES.values()])
        self._waves = waves - waves.mean(axis=1, keepdims=True)
        # A wave's mean counts as offset. So a step of the sway takes the offset along, which leaves
        # the beams where they are, and the offset's own slope is taken off afterwards.
        self.along = np.zeros((len(self.settings),) * 2)
        if self._jitter is not None:
            is_offset = [item.name == self._jitter.mean for item in self.settings]
            self.along[self.is_sway] = np.outer(waves.mean(axis=1), is_offset)

        self._order = np.argsort(sampling.phases, kind="stable")  # of the sources, once reduced
        sources = None if self._jitter is None else np.inf
        self._problems = [reading.problem(vertices, sources) for reading in readings]
        self._map = partial(parallel_map, pays=self._problems[0].values.size > _THREADED_RAYS)
        # Where the image is slow to settle, each fit goes on from the last one.
        adjustment = readings[0].instrument.adjustment
        self._goes_on = adjustment is not None and adjustment.converges_slowly
        self._care = _GREAT_CARE if self._goes_on and vertices > QUICK else _USUAL_CARE
        is_hidden = all(isinstance(s, Level) and s.mimics_an_inclusion for s in self.settings)
        self._forbids_inclusions = is_hidden and (sampling.detectors == 2 or not sampling.is_closed)
        self._solved = partial(
            QuickFit, signed=signed, strength=self._strength(is_hidden, vertices)
        )
        self._known_slopes: dict[int, Array] = {}

    def _strength(self, is_hidden: bool, vertices: int) -> float:
        """Return the penalty's strength. `is_hidden` tells that an inclusion can mimic a fault."""
        scan = self._problems[0].scan
        if self._forbids_inclusions:
            return _AGAINST_INCLUSIONS
        if is_hidden:
            return firm_strength(scan.noise_level())
        if self._goes_on:
            return STRENGTH / _WEAKER_IF_DIM
        if vertices > QUICK:
            noise = scan.noise_level() / SAMPLING_ERROR
            return STRENGTH * float(np.clip(noise**2 / 2, 1, _MOST_STRENGTHENING))
        return STRENGTH

    def changes(self, faults: Faults) -> dict[str, float | Array]:
        """Return each setting's change in its own terms, under its name."""
        changes = self._with_sway_apart(faults)
        if self._jitter is not None:
            sway = np.array([changes.pop(name) for name in _WAVES])
            changes[self._jitter.name] += sway @ self._waves
        return changes

    def _with_sway_apart(self, faults: Faults) -> dict[str, float | Array]:
        sizes = (faults.values * self.units).tolist()
        changes = {item.name: size for item, size in zip(self.settings, sizes, strict=True)}
        if self._jitter is not None:
            changes[self._jitter.name] = self._jitter.unit * faults.jitter
        return changes

    def sizes(self, faults: Faults) -> dict[Setting, float]:
        """Return each setting's fault in its units."""
        rows = zip(self.settings, faults.values.tolist(), self.is_sway, strict=True)
        sizes = {item: size for item, size, is_sway in rows if not is_sway}
        if self._jitter is not None:
            sizes[self._jitter] = float(faults.jitter.std())
        return sizes

    def refitted(self, faults: Faults, rounds: int | None = None) -> Faults:
        """Return the same faults, with the fits that they give. Those may take a fixed `rounds`."""
        pairs = zip_longest(self._problems, faults.fits)
        fits = [self._fit(faults, problem, last, rounds) for problem, last in pairs]
        return faults._replace(fits=fits)

    def best_start(self) -> Faults:
        """Return the best point of a coarse grid, if some settings can stand in for each other."""
        if sum(item.has_a_mimic for item in self.settings) < 2:
            return self.nominal
        around = 0.0, -_BETWEEN_STARTS, _BETWEEN_STARTS
        axes = [around if item.has_a_mimic else (0.0,) for item in self.settings]
        starts = [self.nominal._replace(values=np.array(point)) for point in product(*axes)]
        return min(self._map(partial(self.refitted, rounds=1), starts), key=misfit)

    def fit(
        self,
        faults: Faults,
        free: Array | bool = True,
        report: Callable[[], object] = bool,
        *,
        hastily: bool = False,
    ) -> Aligned:
        """Move the `free` values. If `hastily`, only for as long as that plainly helps."""
        chosen = np.flatnonzero(np.broadcast_to(free, faults.values.shape))
        faults = self.refitted(faults)
        first = misfit(faults)
        jitter_error = moved = 0.0
        for _ in range(_MOST_HASTY_STEPS if hastily else _MOST_STEPS):
            if moved > _SLOPES_HOLD:
                self._known_slopes, moved = {}, 0.0
            residual, before = self._residual(faults.fits), misfit(faults)
            slopes = np.reshape(self._slopes(faults, chosen.tolist()), (-1, *residual.shape))
            step, spread = self._step(residual, slopes, faults, chosen)
            values, wobble = faults.values.copy(), np.zeros_like(faults.jitter)
            values[chosen] += step
            if self._jitter is not None:
                left = residual + np.tensordot(step, slopes, 1)
                wobble[self._order], jitter_error = self._wobble(faults.fits, left)
            faults = self.refitted(Faults(values, faults.jitter + wobble, faults.fits))
            deviations, last = np.sqrt(np.diag(spread)), misfit(faults) or 1e-300
            moved += np.max(np.abs(step) / np.maximum(deviations, 1), initial=0) + 2 * wobble.std()
            report()
            # While the misfit still falls, the uncertainties are too wide to go by.
            has_stalled = last > _STALLED * before
            if hastily and (has_stalled or first < _PROMISING * last):
                break
            is_small = np.abs(step) < np.maximum(_SETTLED_SHARE * deviations, _SETTLED_UNITS)
            if has_stalled and is_small.all() and wobble.std() <= jitter_error:
                break
        covariance, fit = np.zeros((values.size,) * 2), faults.fits[0]
        covariance[np.ix_(chosen, chosen)] = spread
        # The fit follows the noise a little, and not alike for all detectors.
        biases = np.zeros(values.size)
        biases[self.is_level] = [item.noise_bias for item in self.levels]
        covariance += np.diag(biases * fit.residual.std() / self.units) ** 2
        # A penalty that forbids inclusions leaves a misfit of its own.
        excess = 0.0 if self._forbids_inclusions else fit.excess
        return Aligned(faults, covariance, first / last, excess, jitter_error)

    def _fit(
        self, faults: Faults, nominal: Problem, last: QuickFit | None, rounds: int | None
    ) -> QuickFit:
        changes, values = self._with_sway_apart(faults), nominal.scan.stack
        if self._jitter is not None:
            changes[self._jitter.name] = self._jitter.unit * faults.jitter[self._order]
        for item in self.settings:
            values = item.corrected(values, float(changes[item.name]), last)
        instrument = adjusted(nominal.instrument, changes)
        posed = restricted(instrument, values.reshape(nominal.values.shape), nominal.scan.weights)
        problem = Problem(Measurements(*posed), nominal.size)
        start = last if self._goes_on else None
        if rounds is not None:
            return self._solved(problem, rounds=rounds, exactly=True, start=start)
        if last is not None and not self._goes_on:
            return self._solved(problem, rounds=last.rounds)
        return self._solved(problem, start=start)

    def _slopes(self, faults: Faults, chosen: list[int]) -> list[Array]:
        """Return what one unit of each of these settings adds to the residual. That is kept."""
        known, levels = self._known_slopes, np.flatnonzero(self.is_level).tolist()
        tied = np.flatnonzero(self.along[chosen].any(axis=0)).tolist()
        new = sorted({*chosen, *tied} - known.keys())
        # Relative levels that all rise alike change nothing, so one of them needs no fit.
        implied = levels[-1:] if self.has_relative_levels and set(levels) <= set(new) else []
        new = [at for at in new if at not in implied]
        slope = self._slope_by_going_on if self._goes_on else self._slope_by_response
        known.update(zip(new, self._map(partial(slope, faults), new), strict=True))
        for at in implied:
            known[at] = -np.asarray(sum(known[other] for other in levels[:-1]))
        return [known[at] - sum(self.along[at, k] * known[k] for k in tied) for at in chosen]

    def _slope_by_going_on(self, faults: Faults, at: int) -> Array:
        """Let the fits go on to either side. A smaller step would see only single pixels."""
        step = _STEP * (np.eye(faults.values.size)[at] + self.along[at])
        above = self.refitted(faults._replace(values=faults.values + step), self._care.rounds)
        below = self.refitted(faults._replace(values=faults.values - step), self._care.rounds)
        return (self._residual(above.fits) - self._residual(below.fits)) / (2 * _STEP)

    def _slope_by_response(self, faults: Faults, at: int) -> Array:
        """Take a little of the setting's effect out of the data, and repeat the same fits."""

        def response(fit: QuickFit) -> Array:
            change = self.settings[at].effect(fit, _STEP * self.units[at]) * _RESPONSE_SHARE
            problem = fit.problem.with_data(fit.problem.scan.stack - change)
            return self._solved(problem, rounds=fit.rounds, exactly=True).residual - fit.residual

        return self._joined(faults.fits, response) / (_RESPONSE_SHARE * _STEP)

    def _step(
        self, residual: Array, slopes: Array, faults: Faults, chosen: Array
    ) -> tuple[Array, Array]:
        """Return the step of Gauss and Newton, and the covariance of the faults."""
        # Smoothing has made neighbours alike, so the rays hold that much less information.
        variance = max(np.mean(residual**2), 1e-300) * SHARED
        trusted = self._trusted(slopes, chosen)
        prior, toll = self._prior(faults, chosen), self._toll(faults, chosen, residual.size)
        by_ray = slopes.reshape(chosen.size, residual.size)
        trusted_by_ray = trusted.reshape(by_ray.shape)
        inverse = np.linalg.inv(trusted_by_ray @ by_ray.T / variance + prior + toll)
        pull = trusted_by_ray @ residual.ravel() / variance + (prior + toll) @ faults.values[chosen]
        step = -inverse @ pull
        spread = inverse @ (trusted_by_ray @ trusted_by_ray.T / variance + prior) @ inverse.T

        left = residual + np.tensordot(step, slopes, 1)
        by_source = np.sum(trusted * left, axis=(1, 3, 4))
        by_sector = np.array([part.sum(axis=1) for part in np.array_split(by_source, _SECTORS, 1)])
        scatter = np.sum((by_sector @ inverse.T / variance) ** 2, axis=0)
        widening = np.sqrt(np.maximum(scatter / np.diag(spread), 1))
        held_back = inverse @ toll @ faults.values[chosen]  # which may be real all the same
        step /= max(1, np.abs(step).max(initial=0) / _LONGEST_STEP)

        # What relative levels share is unknown, and does not matter.
        common = np.zeros(chosen.size)
        if self.has_relative_levels:
            common = self.is_level[chosen] / np.sqrt(self._sampling.detectors)
        apart = (np.eye(chosen.size) - np.outer(common, common)) * widening
        return step, apart @ spread @ apart.T + np.outer(held_back, held_back)

    def _trusted(self, slopes: Array, chosen: Array) -> Array:
        """Return the slopes, with less of what all sources read alike if that tells nothing.

        That part then fits a whole family of geometries, and chooses among them by the penalty's
        taste. So it may count no more than the rest does.
        """
        trusted = slopes.copy()
        for at, own in zip(chosen, trusted, strict=True):
            if not self.is_level[at] and not self._sampling.symmetric_part_tells:
                alike = np.broadcast_to(own.mean(axis=1, keepdims=True), own.shape)
                own -= alike * max(1 - (norm(own - alike) / (norm(alike) or 1)) ** 2, 0)
        return trusted

    def _prior(self, faults: Faults, chosen: Array) -> Array:
        """Return the inverse covariance of the faults, before any data are seen."""
        prior = np.eye(chosen.size) / EXPECTED**2
        is_sway = self.is_sway[chosen]
        if is_sway.any():  # a sway is expected to be no larger than the jitter makes it by chance
            chance = self._waves @ self._waves.T / (1e-3 + faults.jitter.std()) ** 2
            prior[np.ix_(is_sway, is_sway)] += chance
        return prior

    def _toll(self, faults: Faults, chosen: Array, rays: int) -> Array:
        """Return what holds back the settings that would free the image to fit the pixels' error.

        No number of rays averages that error away. The rest of a large misfit is the fault itself.
        """
        is_held, fit = [self.settings[at].is_held for at in chosen], faults.fits[0]
        share = 0.0
        if any(is_held) and fit.excess > 1:
            share = min(1 - fit.excess**-2, (_LIKELY_PIXEL_ERROR * fit.doubt / fit.misfit) ** 2)
        return np.diag(is_held) * share * rays / SHARED / _HELD_WITHIN**2

    def _wobble(self, fits: Sequence[QuickFit], residual: Array) -> tuple[Array, float]:
        """Return the shift of each source that best fits its own residual, and the noise in it."""
        assert self._jitter is not None
        sampling = fits[0].instrument.sampling
        assert sampling is not None
        beams = sampling.vertices / self._jitter.unit
        slopes = self._joined(fits, lambda fit: np.gradient(fit.rays, beams, axis=2))
        pulls = np.sum(slopes * residual, axis=(0, 2, 3))
        power = np.sum(slopes**2, axis=(0, 2, 3))
        power += 0.01 * power.mean() or 1  # a source that sees nothing must not move far
        wobble = np.clip(-pulls / power, -_LONGEST_STEP, _LONGEST_STEP)
        error = np.sqrt(np.sqrt(SHARED) * np.mean(residual**2) * np.mean(1 / power))
        basis = np.transpose([np.ones(wobble.size), *self._waves[:, self._order]])
        return wobble - basis @ np.linalg.lstsq(basis, wobble, rcond=None)[0], float(error)

    def _residual(self, fits: Sequence[QuickFit]) -> Array:
        return self._joined(fits, lambda fit: fit.residual)

    def _joined(self, fits: Sequence[QuickFit], rays_of: Callable[[QuickFit], Array]) -> Array:
        """Return rays of each slice as its fit counts them. A blur hides the pixels' error."""
        weighted = [np.sqrt(fit.problem.scan.weight_stack) * rays_of(fit) for fit in fits]
        axes = (2,) if self._jitter else (1, 2)
        rays = np.concatenate(weighted, axis=-1)
        return scipy.ndimage.gaussian_filter(rays, self._care.blur, axes=axes)


def misfit(faults: Faults) -> float:
    """Return the misfit in the data's units, since a wrong constant changes their norm too."""
    return norm(np.array([fit.misfit * norm(fit.problem.values) for fit in faults.fits]))
