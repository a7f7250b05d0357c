"""Holding the given reading of a scan against another one, which a cure would bring about."""

import numpy as np

from .._core.arrays import Array, norm
from .alignment import EXPECTED, Alignment
from .reduced import BETTER, EXCESSIVE, FAR_BETTER, SUSPECT, QuickFit, Reading

# A rival reaches the noise, or comes near it, if its misfit is at most so many times the noise's.
_AT_THE_NOISE, _NEAR_THE_NOISE = 2.0, 3.0
# A rival at the noise must lower the misfit by this much, unless its mistake hardly shows.
_PLAIN_GAIN = 1.5
# Measured data never fit down to their noise. A rival that lowers the misfit by this much has left
# under 2% of its power, and the rest is the model's own error.
_OVERWHELMING_GAIN = 8.0
# The edges of a thin pipe can leave up to this many times the noise, even under a weak penalty.
_FAR_FROM_THE_NOISE = 2.5
# A reading stands if finer pixels bring its misfit within so many times the noise's.
_FITS_ON_FINER_PIXELS = 1.6
# Two images are alike if they differ by less than this share.
_ALIKE = 0.3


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
    if gain <= BETTER or scale * given.closer.gain_from(rival.closer) <= 1:
        return False
    # A small object gets finer pixels, and the gain may be theirs if only the rival has them.
    if BETTER * min(rival.grid.sides) < min(given.grid.sides) and given.misfit <= given.blur:
        return False
    is_at_noise = rival.excess <= _AT_THE_NOISE
    # Whatever fits better, the given reading stands if it can be fitted down to the noise.
    least = SUSPECT if is_at_noise else EXCESSIVE
    if gain <= _OVERWHELMING_GAIN and _fits_any_rings(reading):
        least = _FAR_FROM_THE_NOISE
    if not subtle and given.closer.excess <= least:
        return False
    # Coarse pixels excuse the rival's misfit only if they cannot excuse the given one as well.
    is_excused = rival.misfit <= rival.doubt and given.misfit > given.blur
    is_near_noise = rival.excess <= _NEAR_THE_NOISE or is_excused
    if gain > _OVERWHELMING_GAIN and is_near_noise:
        return True
    if is_at_noise:
        if gain <= (BETTER if subtle else _PLAIN_GAIN):
            return False
    else:
        # One detector's data fit some signed image, so there a rough fit proves nothing.
        over_any_image = scale * given.unbounded.gain_from(rival)
        if gain <= FAR_BETTER or over_any_image <= BETTER:
            return False
        if gain > _OVERWHELMING_GAIN and over_any_image > _OVERWHELMING_GAIN / 2:
            return True
        if not is_near_noise:  # the instrument may be a little off as well
            rival = _aligned(other, rival)
            if rival.excess > _NEAR_THE_NOISE:
                return False
    # An axis that is off the middle, say, may look like mirrored views.
    return given.excess <= EXCESSIVE or scale * _aligned(reading, given).gain_from(rival) > BETTER


def fits_on_finer_pixels(fit: QuickFit) -> bool:
    """Tell whether the reduced pixels are to blame, as for a wall that is thinner than they are."""
    return fit.finer.excess <= _FITS_ON_FINER_PIXELS


def is_far_off_on_finer_pixels(fit: QuickFit) -> bool:
    """Tell whether a reading stays far from the noise, even on pixels that are not to blame."""
    return fit.finer.excess > _NEAR_THE_NOISE


def _fits_any_rings(reading: Reading) -> bool:
    """Tell whether what all sources read alike fits some image, in any order and on any scale.

    A thin pipe then fits far better with its vertices reversed, only since that image is smoother.
    """
    is_redundant = any(item.visible for item in reading.instrument.settings())
    return not (is_redundant or reading.instrument.rays.symmetric_part_tells)


def _aligned(reading: Reading, fit: QuickFit) -> QuickFit:
    """Return the fit after a few steps of calibration."""
    if not (settings := [item for item in reading.instrument.settings() if item.visible]):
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
    if distances[0, 0] <= BETTER * distances.min() + 1e-3:
        return "the same image"
    if distances[0].min() > BETTER * distances[1].min():
        return "the mirror image"
    turn = (int(np.argmin(distances[0])) + 180) % 360 - 180
    return f"that image turned by {abs(turn)} degrees"


def _polar(fit: QuickFit) -> Array:
    """Return the image as ``[radius, degree]``, with a norm of 1."""
    rays = fit.problem.rays
    radii = np.linspace(0, abs(complex(*rays.half_sides)), 2 * max(fit.grid.shape))[:, None]
    points = rays.centre + radii * np.exp(1j * np.deg2rad(np.arange(360)))
    values = fit.grid.sample(fit.image, points)[..., 0] * fit.grid.holds(points) * np.sqrt(radii)
    return values / (norm(values) or 1)
