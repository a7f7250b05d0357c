"""An instrument that is a little off. A few steps of calibration tell, and a full one mends it."""

from dataclasses import dataclass, field

import numpy as np

from ..._core.messages import spelt
from ..._operators.settings import Level, Setting, settings_of, visible_settings
from ..._scan.findings import Finding, Outcome, Skipped
from ..._scan.noise import local_variance, typical_deviation
from ..alignment import HARMLESS, Alignment
from ..calibration import calibrated
from ..correction import Correction
from ..quick_fit import EXCESSIVE, QuickFit
from ..reduced import Reading
from ..view import ScanView

# A correction is worth applying if it lowers the misfit by this factor.
_WORTHWHILE_GAIN = 1.2
# The counts of wide rays have passed through a rough model, whose errors a change takes up in part.
_WORTHWHILE_IF_UNBLURRED = 1.4
# A few steps explain a misfit if they lower it by this factor and reach the noise, or else by this.
_GAIN_AT_THE_NOISE, _GAIN_ABOVE_THE_NOISE = 1.44, 4.0
# A gain below this factor counts only for a fault that is surely harmful.
_MODEST_GAIN = 2.0
# A detector's gain that is this near to right does little harm.
_HARMLESS_GAIN = 0.025
# Within this share of the radius, a detector's mean over a turn changes linearly along the beam.
_NEAR_THE_CENTRE = 0.12
# The detectors may disagree there if they differ by this many standard errors.
_STANDARD_ERRORS = 3.0


@dataclass(frozen=True)
class Misalignment(Finding):
    """`reconstruct` applies the correction."""

    wrong_model: bool = True
    correction: Correction = field(kw_only=True)


def alignment(scan: ScanView) -> Outcome:
    """If no image explains the data, see whether calibration does."""
    if scan.instrument.adjustment is None:
        return Skipped("this operator has nothing to calibrate")
    settings = visible_settings(scan.reading.instrument)
    if not settings:
        return Skipped("so few detectors fit almost any geometry")
    if scan.from_counts and all(isinstance(item, Level) for item in settings):
        return None  # the check of the gains has tried these
    if explained_by(scan.reading, scan.given, settings) is None and not _is_off_at_an_end(scan):
        return None
    found = calibrated(scan)
    is_unblurred = scan.from_counts and bool(scan.instrument.widths)
    if found.improvement <= (_WORTHWHILE_IF_UNBLURRED if is_unblurred else _WORTHWHILE_GAIN):
        return None
    seen = (
        f"The instrument is a little off: the data fit {found.improvement:.1f} times better with "
        f"{found}."
    )
    return Misalignment("alignment", seen, _remedy(scan), correction=found)


def _is_off_at_an_end(scan: ScanView) -> bool:
    """Tell whether the lowest or the highest slice is misaligned, if it can be so on its own."""
    if not any(item.spans_slices for item in settings_of(scan.instrument)):
        return False
    for reading in scan.readings(np.setdiff1d(scan.screening.far_apart(2), scan.strongest(1))):
        fit = QuickFit(reading.problem(), scan.given.signed)
        if explained_by(reading, fit, visible_settings(reading.instrument)) is not None:
            return True
    return False


def gains(scan: ScanView) -> Outcome:
    """See whether the detectors' gains alone are off, in a scan of counts."""
    if not scan.from_counts or scan.sampling.detectors < 2:
        return None
    visible = visible_settings(scan.reading.instrument)
    levels: list[Setting] = [item for item in visible if isinstance(item, Level)]
    if not levels:
        return None
    if explained_by(scan.reading, scan.given, levels) is None:
        # A false inclusion may hide a wrong gain. If a misfit shows, it has another cause as well.
        if not _may_disagree_at_the_centre(scan):
            return None
        if visible != levels and explained_by(scan.reading, scan.given, visible):
            return None
    found = calibrated(scan, {item.for_counts().group for item in levels})
    if np.ptp(found.levels) < _HARMLESS_GAIN:
        return None
    seen = (
        f"The gains are off: the data fit with {found}. Light that has scattered more than once "
        "looks the same. Either would put a false inclusion in the image."
    )
    return Misalignment("gains", seen, _remedy(scan), correction=found)


def explained_by(
    reading: Reading, given: QuickFit, settings: list[Setting]
) -> dict[Setting, float] | None:
    """Return the faults of these settings, in their units, if they explain the given misfit."""
    if given.excess <= EXCESSIVE:
        return None
    model = Alignment([reading], settings, given.signed)
    found = model.fit(model.nominal, hastily=True)
    needed = _GAIN_AT_THE_NOISE if found.excess <= EXCESSIVE else _GAIN_ABOVE_THE_NOISE
    if found.gain <= needed:
        return None
    if found.gain < _MODEST_GAIN:
        at_least = np.abs(found.faults.values) - np.sqrt(np.diag(found.covariance))
        if max(*at_least, found.faults.jitter.std()) <= HARMLESS:
            return None
    sizes = model.sizes(found.faults)
    return sizes if max(map(abs, sizes.values())) > HARMLESS else None


def _may_disagree_at_the_centre(scan: ScanView) -> bool:
    """Test each detector's gain in turn, where no false inclusion can stand in for it.

    Over a full turn, the second legs from the centre are the same lines for every detector.
    """
    sampling, values, weights = scan.sampling, scan.reading.values, scan.reading.weights
    if sampling.parallel_beams:
        return False
    distances = np.abs(sampling.vertices)
    is_near = distances <= max(_NEAR_THE_CENTRE * sampling.scale, np.sort(distances)[2])
    is_near &= weights.all(axis=0).mean(axis=0) > 0.5
    if np.count_nonzero(is_near) < 2 or not sampling.is_closed:
        return True  # only a fit can tell
    near, count = values[:, :, is_near], len(values)
    apart = (near - near.mean(axis=0)) * count / (count - 1)  # each detector less the others
    to_centre = np.linalg.pinv(np.vander(sampling.vertices[is_near], 2))[-1]
    at_centre = apart @ to_centre
    noise = typical_deviation(local_variance(at_centre, sampling.sources, 1, order=2), axis=1)
    standard_errors = noise / np.sqrt(at_centre.shape[1])
    least = np.maximum(_STANDARD_ERRORS * standard_errors, _HARMLESS_GAIN / 2)
    return bool(np.any(np.abs(at_centre.mean(axis=1)) > least))


def _remedy(scan: ScanView) -> str:
    call = "`optics.calibrate`" if scan.from_counts else "`calibrate`"
    return spelt(
        f"That is corrected by `reconstruct`, unless you pass `check=False`. {call} finds the same "
        "values for later scans.",
        "That is corrected for the image, unless you pass --no-check.",
    )
