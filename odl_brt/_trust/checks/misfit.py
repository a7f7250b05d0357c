"""Data that miss the model for a reason that cannot be mended, or for none that is known."""

import math

import numpy as np
import scipy.ndimage

from ..._core.arrays import negative_share, norm
from ..._core.messages import spelt
from ..._operators.settings import visible_settings
from ..._scan.findings import Finding, Outcome, Skipped
from ..._scan.noise import SAMPLING_ERROR
from ..changing_sample import Drift, Fading
from ..quick_fit import EXCESSIVE, QuickFit, smoothed
from ..rivals import LEAST_GAIN, NEAR_THE_NOISE
from ..view import ScanView
from .instrument import explained_by

# The attenuation beyond the space is a guess, so a wider sample may stay far above the noise. It
# must then lower the misfit by this factor.
_GAIN_OF_A_GUESS = 2.0
# A signal that changes by this share begins to harm the image. So does a drift of this many steps
# between vertices, which keeps the sample within half a pixel of its mean place.
_FADING_UNIT, _DRIFT_UNIT = 0.03, 2
# Data contradict the model from this many times their noise.
_CONTRADICTION = 3.0
# A misfit lasts if this share of it is left in a mean over about this many sources to either side.
_LASTING_SHARE, _SOURCES_AVERAGED = 0.75, 4
# One that does not last must be this many times what shared noise and the pixels could leave.
_IF_FLEETING = 4.0
# One detector's data fit any geometry, but only by an image that is this negative.
_PLAINLY_NEGATIVE = 0.4


def scan_width(scan: ScanView) -> Outcome:
    """See whether the data fit with a sample that reaches beyond the space."""
    given, reading = scan.given, scan.reading
    misreadings = reading.instrument.misreadings
    if given.excess <= EXCESSIVE or misreadings is None:
        return None
    wider = misreadings.widened(reading.values)
    if wider is None:
        return None
    rival = reading._replace(instrument=wider).fitted(given)
    needed = LEAST_GAIN if rival.excess <= NEAR_THE_NOISE else _GAIN_OF_A_GUESS
    if given.gain_from(rival) <= needed:
        return None
    seen = "The sample is wider than the scan: the data fit better if it reaches beyond the space."
    remedy = "Scan all of it, or give a space and attenuations that hold it all."
    return Finding("wider_than_scan", seen, remedy, wrong_model=True)


def motion(scan: ScanView) -> Outcome:
    """Take a steady drift and fading out of the data, and see whether they then fit."""
    if not scan.sampling.is_closed and not visible_settings(scan.reading.instrument):
        return Skipped("so few detectors fit almost any change of the sample")
    fading = Fading("fading", "fading", 0, _FADING_UNIT)
    step = _DRIFT_UNIT * scan.sampling.spacing
    drifts = [Drift(name, "drift", 0, step, axis=axis) for axis, name in enumerate("xy")]
    sizes = explained_by(scan.reading, scan.given, [fading, *drifts])
    if sizes is None:
        return None
    change, drift = sizes[fading], math.hypot(*(sizes[item] for item in drifts))
    what = f"its signal {'rose' if change > 0 else 'faded'} by {abs(change) * fading.unit:.0%}"
    if drift > abs(change):
        what = f"it drifted a distance of {drift * step:.2g}"
    seen = f"The sample seems to have changed during the scan: the data fit far better if {what}."
    remedy = "Hold the sample and the light steady, or scan faster."
    return Finding("motion", seen, remedy, wrong_model=True)


def consistency(scan: ScanView) -> Outcome:
    """Report data that no plausible image explains. No cure has helped, so none is named."""
    given = scan.given
    if given.excess <= _CONTRADICTION:
        return None
    best = given.unbounded if scan.is_signed and not given.signed else given
    plot = spelt("`diagnose(op, data).plot()`", "The command diagnose, with -o,")
    remedy = f"{plot} shows the fit."
    excused = max(best.doubt if _lasts(best) else _IF_FLEETING * best.doubt, SAMPLING_ERROR)
    if best.misfit > excused and best.closer.misfit > excused:
        seen = (
            "The data do not follow the model: the rays contradict each other by "
            f"{best.excess:.0f} times their noise, and none of the usual mistakes explains that. "
            "The image may be wrong."
        )
        return Finding("contradiction", seen, remedy, wrong_model=True)
    # Rays that could contradict each other, and do not, vouch for a negative image.
    if best is given or visible_settings(scan.reading.instrument):
        return None
    negative = negative_share(best.image)
    if negative >= _PLAINLY_NEGATIVE and not scan.instrument.noise_model.can_be_negative:
        seen = (
            f"The data are those of a non-negative object, but {negative:.0%} of the image that "
            "fits them is negative, and none of the usual mistakes explains that. The image may be "
            "wrong."
        )
        return Finding("negative_image", seen, remedy, wrong_model=True)
    return None


def _lasts(fit: QuickFit) -> bool:
    """Tell whether a misfit survives a mean over many sources. Noise does not, even if shared."""
    near = smoothed(np.sqrt(fit.problem.scan.weight_stack) * fit.residual)
    far = scipy.ndimage.gaussian_filter1d(near, _SOURCES_AVERAGED, axis=1)
    return norm(far) > _LASTING_SHARE * norm(near)
