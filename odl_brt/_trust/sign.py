"""Whether part of the object is negative."""

import numpy as np

from .._core.arrays import negative_share
from .._scan.noise import SAMPLING_ERROR
from .reduced import BETTER, WEAK, QuickFit, firm_strength

_ROUNDS = 4
# Less of an image's norm than this may lie below zero through the pixels' own error.
_NEGATIVE_PART = 0.03
_HALF_THE_POWER = np.sqrt(2)


def needs_negative_values(given: QuickFit) -> bool:
    """Tell whether the data of a non-negative fit are fitted better by a partly negative image."""
    # Under a weak penalty, negative values fit the noise, above all noise that neighbours share.
    # A fit to few rays leaves little of the noise, so the data's own roughness counts too.
    roughness = given.problem.scan.noise_level() - SAMPLING_ERROR
    strength = firm_strength(max(given.noise_bound, roughness))
    free = QuickFit(given.problem, True, rounds=_ROUNDS, exactly=True, strength=strength)
    if negative_share(free.image) <= _NEGATIVE_PART:
        return False
    # The bound at zero slows a fit down, which must not count against it.
    bounded = QuickFit(given.problem, False, rounds=3 * _ROUNDS, exactly=True, strength=strength)
    if bounded.gain_from(free) <= BETTER:
        return False
    # Where edges go unseen, negative values only spare the penalty. A real need outlasts it.
    closer = QuickFit(given.problem, True, rounds=given.closer.rounds, exactly=True, strength=WEAK)
    return given.closer.gain_from(closer) > _HALF_THE_POWER
