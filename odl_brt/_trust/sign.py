"""Whether part of the object is negative."""

import numpy as np

from .._core.arrays import negative_share
from .._scan.noise import SAMPLING_ERROR
from .quick_fit import WEAK_STRENGTH, QuickFit, firm_strength

# The bound at zero slows a fit down, which must not count against it.
_FREE_ROUNDS, _BOUNDED_ROUNDS = 4, 12
# Less of an image's norm than this may lie below zero through the pixels' own error.
_NEGATIVE_PART = 0.03
# Negative values must lower the misfit by this factor under a firm penalty, and take away half of
# its power under a weak one.
_GAIN_IF_FIRM, _GAIN_IF_WEAK = 1.2, np.sqrt(2)


def needs_negative_values(given: QuickFit) -> bool:
    """Tell whether the data of a non-negative fit are fitted better by a partly negative image."""
    # Under a weak penalty, negative values fit the noise, above all noise that neighbours share.
    # A fit to few rays leaves little of the noise, so the data's own roughness counts too.
    roughness = given.problem.scan.noise_level() - SAMPLING_ERROR
    strength = firm_strength(max(given.noise_bound, roughness))
    free = QuickFit(given.problem, True, rounds=_FREE_ROUNDS, exactly=True, strength=strength)
    if negative_share(free.image) <= _NEGATIVE_PART:
        return False
    bounded = QuickFit(
        given.problem, False, rounds=_BOUNDED_ROUNDS, exactly=True, strength=strength
    )
    if bounded.gain_from(free) <= _GAIN_IF_FIRM:
        return False
    # Where edges go unseen, negative values only spare the penalty. A real need outlasts it.
    closer = QuickFit(
        given.problem, True, rounds=given.closer.rounds, exactly=True, strength=WEAK_STRENGTH
    )
    return given.closer.gain_from(closer) > _GAIN_IF_WEAK
