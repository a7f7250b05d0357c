"""What a plain least-squares fit tells of rays that have no neighbours to be compared with."""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, norm
from .._geometry.grids import PixelGrid
from .._operators.instrument import FinerPixels, Instrument
from .noise import NoiseCurve, typical_deviation

# This share of the rays is kept from a fit, to see how well it predicts them.
_HELD_SHARE = 0.1
# The fit ends after this many steps, or once so many in a row have not improved the prediction.
_MOST_STEPS, _PATIENCE = 150, 10
# A step counts as an improvement from this share on.
_LEAST_GAIN = 0.002
# More pixels across than this take long, and tell little more of the noise.
_MOST_PIXELS = 128
# A spike misses the fit by this many deviations of the noise, which Gaussian noise does once in a
# billion rays. It also misses by this share of the data's range, more than a sharp edge can.
_DEVIATIONS, _GROSS = 6.0, 0.25
# The range of the data leaves out this share at either end. Readings are wild from this many such
# ranges beyond its middle.
_MOST_SPIKES, _WILD = 0.02, 3.0
# Readings that a fit misses by this share say too little of each other to show one of them wrong.
_UNRELATED = 0.7
# Spikes are sought in at most this many fits, and among at least this many rays.
_MOST_ROUNDS, _LEAST_RAYS = 4, 200


class PlainFit(NamedTuple):
    """The rays of the fitted image, as a stack, and how far the data lie from them."""

    rays: Array
    noise: float  # its norm over that of the data
    surprise: float  # the deviation by which a typical ray misses, if it was kept from the fit
    unforeseen: float  # the sum of those misses over the sum of those rays


def held_out(used: Array) -> Array:
    """Choose some of the `used` rays, given as ``[detector, ray]``, and the same in every run.

    All detectors of a vertex go together. They share the first leg, so one of them would give the
    others away.
    """
    places = np.flatnonzero(used.any(axis=0))
    count = int(_HELD_SHARE * places.size)
    chosen = np.zeros(used.shape[1], bool)
    chosen[np.random.default_rng(0).choice(places, count, replace=False, shuffle=False)] = True
    return used & chosen


def plain_fit(instrument: Instrument, stack: Array, weights: Array) -> PlainFit:
    """Run conjugate gradients for as long as the prediction of held-out rays improves."""
    grid = PixelGrid.of(instrument.op.domain)
    if instrument.finer_pixels > FinerPixels.IMPOSSIBLE:
        grid = grid.at_most(_MOST_PIXELS)
    project, backproject = instrument.maps_on(grid)
    used = weights > 0
    held = held_out(used.reshape(len(used), -1)).reshape(used.shape)
    rows, fitted = np.sqrt(weights), weights * ~held
    data = np.where(used, stack, 0).astype(float)
    size = norm(rows * data) / math.sqrt(np.count_nonzero(used))
    if size == 0 or not held.any():
        return PlainFit(data, 0.0, 0.0, 0.0)
    residual = best = data / size

    def typical(residual: Array, rays: Array) -> float:
        return norm((rows * residual)[rays]) / math.sqrt(np.count_nonzero(rays))

    direction = gradient = backproject(fitted * residual)
    steps_in_vain = 0
    for _ in range(_MOST_STEPS):
        if steps_in_vain == _PATIENCE or not gradient.any():
            break
        change = project(direction).reshape(data.shape)
        residual = residual - change * (norm(gradient) / norm(np.sqrt(fitted) * change)) ** 2
        last, gradient = gradient, backproject(fitted * residual)
        direction = gradient + direction * (norm(gradient) / norm(last)) ** 2
        steps_in_vain += 1
        if typical(residual, held) < (1 - _LEAST_GAIN) * typical(best, held):
            best, steps_in_vain = residual, 0
    # The fitted rays miss by less than the noise, and the held-out ones by as much more.
    noise = math.sqrt(typical(best, held) * typical(best, used & ~held))
    misses = size * np.abs(best[held])
    unforeseen = misses.sum() / (np.abs(data[held]).sum() or np.inf)
    return PlainFit(data - size * best, noise, typical_deviation(misses**2), unforeseen)


def spikes_by_fit(instrument: Instrument, known: Array) -> Array:
    """Return the rays that lie far from a fit to the others. NaN marks missing rays in the stack.

    A fit spreads a spike over the rays that cross it. So it is repeated without the suspects, which
    clears those that are sound.
    """
    used, spikes = np.isfinite(known), np.zeros(known.shape, bool)
    if np.count_nonzero(used) < _LEAST_RAYS:
        return spikes
    low, high = np.quantile(known[used], [_MOST_SPIKES, 1 - _MOST_SPIKES])
    # Readings far beyond all others would swamp even the first fit.
    suspects = np.abs(known - (low + high) / 2) > _WILD * (high - low) if high > low else spikes
    for _ in range(_MOST_ROUNDS):
        fitted, _, surprise, unforeseen = plain_fit(instrument, known, 1.0 * (used & ~suspects))
        if unforeseen > _UNRELATED:
            return np.zeros(known.shape, bool)
        misses = np.abs(np.where(used, known - fitted, 0))
        # Noise often grows with the signal, and a few rays predict each other poorly.
        noise = NoiseCurve.of(np.where(used, fitted, np.nan), misses**2)(fitted)
        least = np.maximum(
            _DEVIATIONS * np.maximum(noise, surprise), _GROSS * np.ptp(fitted[used & ~suspects])
        )
        spikes = misses > least
        if np.array_equal(spikes, suspects):
            break
        suspects = spikes
    return spikes
