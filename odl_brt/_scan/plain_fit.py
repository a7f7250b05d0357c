"""What a plain least-squares fit tells of rays that have no neighbours to be compared with."""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, norm
from .._geometry.grids import PixelGrid
from .._operators.instrument import Instrument

# This share of the rays is kept from a fit, to see how well it predicts them.
_HELD_SHARE = 0.1
# The fit ends after this many steps, or once so many in a row have not improved the prediction.
_MOST_STEPS, _PATIENCE = 150, 10


class PlainFit(NamedTuple):
    """The rays of the fitted image, as a stack, and the noise's norm over that of the data."""

    rays: Array
    noise: float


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
    project, backproject = instrument.maps_on(PixelGrid.of(instrument.op.domain))
    used = weights > 0
    held = held_out(used.reshape(len(used), -1)).reshape(used.shape)
    rows, fitted = np.sqrt(weights), weights * ~held
    data = np.where(used, stack, 0).astype(float)
    size = norm(rows * data) / math.sqrt(np.count_nonzero(used))
    if size == 0 or not held.any():
        return PlainFit(data, 0.0)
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
        if typical(residual, held) < typical(best, held):
            best, steps_in_vain = residual, 0
    # The fitted rays miss by less than the noise, and the held-out ones by as much more.
    noise = math.sqrt(typical(best, held) * typical(best, used & ~held))
    return PlainFit(data - size * best, noise)
