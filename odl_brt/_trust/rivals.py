"""Holding the given reading of a scan against another one, which a cure would bring about."""

import numpy as np

from .._core.arrays import Array, norm
from .._operators.settings import visible_settings
from .alignment import EXPECTED, Alignment
from .quick_fit import EXCESSIVE, SUSPECT, QuickFit
from .reduced import Reading

# A rival reaches the noise, or comes near it, if its misfit is at most so many times the noise's.
AT_THE_NOISE, NEAR_THE_NOISE = 2.0, 3.0
# Two quick fits of equally good readings may differ by this factor, so a rival must gain more.
LEAST_GAIN = 1.2
# A rival at the noise must lower the misfit by this much, unless its mistake hardly shows.
_PLAIN_GAIN = 1.5
# One that stays above the noise must lower it by this much.
_GAIN_ABOVE_THE_NOISE = 2.0
# Measured data never fit down to their noise. A rival that lowers the misfit by this much has left
# under 2% of its power, and the rest is the model's own error.
_OVERWHELMING_GAIN = 8.0
# It needs no further test if it also beats any signed image of the given reading by this much.
_OVERWHELMING_OVER_ANY_IMAGE = 4.0
# The rival has finer pixels if those of the given reading are this many times as wide.
_COARSER = 1.2
# The edges of a thin pipe can leave up to this many times the noise, even under a weak penalty.
_FAR_FROM_THE_NOISE = 2.5
# A reading stands if finer pixels bring its misfit within so many times the noise's.
_FITS_ON_FINER_PIXELS = 1.6
# Two images are alike if they differ by less than this share.
_ALIKE = 0.3
# An image counts as turned or mirrored only if that brings it this many times nearer to another.
_PLAINLY_NEARER = 1.2


def is_proven(
    reading: Reading,
    given: QuickFit,
    other: Reading,
    rival: QuickFit,
    subtle: bool,
    scale: float = 1,
) -> bool:
    """Tell whether the data fit as `other` reads them, and fail as `reading` does.

    `scale` makes the two misfits comparable, if the two readings have different values.
    """
    gain = scale * given.gain_from(rival)
    # A gain that turns into a loss under a weak penalty was only the penalty's taste.
    if gain <= LEAST_GAIN or scale * given.closer.gain_from(rival.closer) <= 1:
        return False
    # A small object gets finer pixels, and the gain may be theirs if only the rival has them.
    if min(given.grid.sides) > _COARSER * min(rival.grid.sides) and given.misfit <= given.blur:
        return False
    is_at_noise, is_overwhelming = rival.excess <= AT_THE_NOISE, gain > _OVERWHELMING_GAIN
    # Whatever fits better, the given reading stands if it can be fitted down to the noise.
    good_enough = SUSPECT if is_at_noise else EXCESSIVE
    if not is_overwhelming and _fits_any_rings(reading):
        good_enough = _FAR_FROM_THE_NOISE
    if not subtle and given.closer.excess <= good_enough:
        return False
    # Coarse pixels excuse the rival's misfit only if they cannot excuse the given one as well.
    is_excused = rival.misfit <= rival.doubt and given.misfit > given.blur
    is_near_noise = rival.excess <= NEAR_THE_NOISE or is_excused
    if is_overwhelming and is_near_noise:
        return True
    if is_at_noise:
        if not subtle and gain <= _PLAIN_GAIN:
            return False
    else:
        # One detector's data fit some signed image, so there a rough fit proves nothing.
        over_any_image = scale * given.unbounded.gain_from(rival)
        if gain <= _GAIN_ABOVE_THE_NOISE or over_any_image <= LEAST_GAIN:
            return False
        if is_overwhelming and over_any_image > _OVERWHELMING_OVER_ANY_IMAGE:
            return True
        if not is_near_noise:  # the instrument may be a little off as well
            rival = _aligned(other, rival)
            if rival.excess > NEAR_THE_NOISE:
                return False
    # An axis that is off the middle, say, may look like mirrored views.
    is_slight = given.excess <= EXCESSIVE
    return is_slight or scale * _aligned(reading, given).gain_from(rival) > LEAST_GAIN


def fits_on_finer_pixels(fit: QuickFit) -> bool:
    """Tell whether the reduced pixels are to blame, as for a wall that is thinner than they are."""
    return fit.finer.excess <= _FITS_ON_FINER_PIXELS


def is_far_off_on_finer_pixels(fit: QuickFit) -> bool:
    """Tell whether a reading stays far from the noise, even on pixels that are not to blame."""
    return fit.finer.excess > NEAR_THE_NOISE


def _fits_any_rings(reading: Reading) -> bool:
    """Tell whether what all sources read alike fits some image, in any order and on any scale.

    A thin pipe then fits far better with its vertices reversed, only since that image is smoother.
    """
    return not visible_settings(reading.instrument) and not reading.sampling.symmetric_part_tells


def _aligned(reading: Reading, fit: QuickFit) -> QuickFit:
    """Return the fit after a few steps of calibration."""
    settings = visible_settings(reading.instrument)
    if not settings:
        return fit
    model = Alignment([reading], settings, fit.signed)
    faults = model.fit(model.best_start(), hastily=True).faults
    is_a_little_off = np.all(np.abs(faults.values[~model.is_level]) < EXPECTED)
    return faults.fits[0] if is_a_little_off and faults.fits[0].misfit < fit.misfit else fit


def relation(first: QuickFit, other: QuickFit) -> str:
    """Say how the image of another cure lies beside that of the first."""
    own, theirs = _polar(first), _polar(other)
    spectrum = np.fft.rfft(own).conj()
    # For each turn in degrees, and without or with a mirror: how far the two images differ.
    overlaps = [
        np.fft.irfft(spectrum * np.fft.rfft(image)).sum(axis=0)
        for image in (theirs, theirs[:, ::-1])
    ]
    distances = np.sqrt(np.maximum(2 - 2 * np.array(overlaps), 0))
    if distances.min() > _ALIKE:
        return "another image"
    if distances[0, 0] <= _PLAINLY_NEARER * distances.min() + 1e-3:
        return "the same image"
    if distances[0].min() > _PLAINLY_NEARER * distances[1].min():
        return "the mirror image"
    turn = (int(np.argmin(distances[0])) + 180) % 360 - 180
    return f"that image turned by {abs(turn)} degrees"


def _polar(fit: QuickFit) -> Array:
    """Return the image as ``[radius, degree]``, with a norm of 1."""
    region = fit.problem.region
    radii = np.linspace(0, abs(complex(*region.half_sides)), 2 * max(fit.grid.shape))[:, None]
    points = region.centre + radii * np.exp(1j * np.deg2rad(np.arange(360)))
    values = fit.grid.sample(fit.image, points)[..., 0] * fit.grid.holds(points) * np.sqrt(radii)
    return values / (norm(values) or 1)
