"""Data that miss the model for a reason that cannot be mended, or for none that is known."""

import math

import numpy as np
import scipy.ndimage

from ..._core.arrays import negative_share, norm
from ..._core.messages import spelt
from ..._operators.instrument import Setting, instrument_of
from ..._scan.findings import Finding, Outcome, Skipped
from ..._scan.noise import SAMPLING_ERROR
from ..reduced import BETTER, EXCESSIVE, FAR_BETTER, smoothed
from ..view import ScanView
from .instrument import explained_by

# One detector's data fit any geometry, but only by an image that is this negative.
_PLAINLY_NEGATIVE = 0.4


def scan_width(scan: ScanView) -> Outcome:
    """See whether the data fit with a sample that reaches beyond the space."""
    given, reading = scan.given, scan.reading
    if given.excess <= EXCESSIVE or (wider := reading.instrument.widened(reading.values)) is None:
        return None
    rival = reading._replace(instrument=instrument_of(wider)).fitted(given)
    # The attenuation beyond the space is a guess, so the fit may stay above the noise.
    is_near_noise = rival.excess <= FAR_BETTER * EXCESSIVE
    if given.gain_from(rival) <= (BETTER if is_near_noise else FAR_BETTER):
        return None
    seen = "The sample is wider than the scan: the data fit better if it reaches beyond the space."
    remedy = "Scan all of it, or give a space and attenuations that hold it all."
    return Finding("wider_than_scan", seen, remedy, wrong_model=True)


def motion(scan: ScanView) -> Outcome:
    """Take a steady drift and fading out of the data, and see whether they then fit."""
    if not scan.rays.is_closed and not any(s.visible for s in scan.reading.instrument.settings()):
        return Skipped("so few detectors fit almost any change of the sample")
    # A drift of one spacing keeps the sample within half a pixel of its mean place.
    fading = Setting("fading", "fading", 0, 0.03, True)
    drifts = [Setting(axis, "drift", 0, 2 * scan.rays.spacing, True) for axis in "xy"]
    if (sizes := explained_by(scan, [fading, *drifts])) is None:
        return None
    change, drift = sizes[fading], math.hypot(*(sizes[item] for item in drifts))
    what = f"its signal {'rose' if change > 0 else 'faded'} by {abs(change) * fading.unit:.0%}"
    if drift > abs(change):
        what = f"it drifted a distance of {drift * drifts[0].unit:.2g}"
    seen = f"The sample seems to have changed during the scan: the data fit far better if {what}."
    remedy = "Hold the sample and the light steady, or scan faster."
    return Finding("motion", seen, remedy, wrong_model=True)


def consistency(scan: ScanView) -> Outcome:
    """Report data that no plausible image explains. No cure has helped, so none is named."""
    given = scan.given
    if given.excess <= FAR_BETTER * EXCESSIVE:
        return None
    best = given.unbounded if scan.is_signed and not given.signed else given
    # Noise, even if shared, fades in a mean over many sources. A fault of the model does not.
    near = smoothed(np.sqrt(best.problem.scan.weight_stack) * best.residual)
    lasts = norm(scipy.ndimage.gaussian_filter1d(near, 4, axis=1)) > 0.75 * norm(near)
    remedy = (
        spelt("`diagnose(op, data).plot()`", "The command diagnose, with -o,") + " shows the fit."
    )
    most = max((1 if lasts else FAR_BETTER**2) * best.doubt, SAMPLING_ERROR)
    if best.misfit > most and best.closer.misfit > most:
        seen = (
            "The data do not follow the model: the rays contradict each other by "
            f"{best.excess:.0f} times their noise, and none of the usual mistakes explains that. "
            "The image may be wrong."
        )
        return Finding("contradiction", seen, remedy, wrong_model=True)
    # Rays that could contradict each other, and do not, vouch for a negative image.
    if best is given or any(item.visible for item in scan.reading.instrument.settings()):
        return None
    if (negative := negative_share(best.image)) >= _PLAINLY_NEGATIVE:
        seen = (
            f"The data are those of a non-negative object, but {negative:.0%} of the image that "
            "fits them is negative, and none of the usual mistakes explains that. The image may be "
            "wrong."
        )
        return Finding("negative_image", seen, remedy, wrong_model=True)
    return None
