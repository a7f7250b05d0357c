"""An instrument that is a little off. A few steps of calibration tell, and a full one mends it."""

from dataclasses import dataclass, field

import numpy as np

from ..._core.messages import spelt
from ..._operators.instrument import Setting
from ..._scan.findings import Finding, Outcome, Skipped
from ..._scan.noise import PLAIN, local_variance, typical_deviation
from ..alignment import HARMLESS, Alignment
from ..calibration import Correction, calibrated
from ..reduced import BETTER, EXCESSIVE, FAR_BETTER
from ..view import ScanView

# A gain that is this near to right does little harm.
_GAIN = 0.025
# Within this share of the radius, a detector's mean over a turn changes linearly along the beam.
_NEAR_THE_CENTRE = 0.12


@dataclass(frozen=True)
class Misalignment(Finding):
    """`reconstruct` applies the correction."""

    wrong_model: bool = True
    correction: Correction = field(kw_only=True)


def alignment(scan: ScanView) -> Outcome:
    """If no image explains the data, see whether calibration does."""
    if not (settings := [item for item in scan.reading.instrument.settings() if item.visible]):
        return Skipped("so few detectors fit almost any geometry")
    if scan.from_counts and all(item.detector is not None for item in settings):
        return None  # the check of the gains has tried these
    if explained_by(scan, settings) is None or (found := calibrated(scan)).improvement <= BETTER:
        return None
    seen = (
        f"The instrument is a little off: the data fit {found.improvement:.1f} times better with "
    )
    return Misalignment("alignment", f"{seen}{found}.", _remedy(scan), correction=found)


def gains(scan: ScanView) -> Outcome:
    """See whether the detectors' gains alone are off, in a scan of counts."""
    if not scan.from_counts or scan.rays.detectors < 2:
        return None
    settings = [item for item in scan.reading.instrument.settings() if item.detector is not None]
    if not settings[0].visible:
        return None
    if explained_by(scan, settings) is None:
        # A false inclusion may hide a wrong gain. If a misfit shows, it has another cause as well.
        visible = [item for item in scan.reading.instrument.settings() if item.visible]
        if not _may_disagree_at_the_centre(scan) or (
            visible != settings and explained_by(scan, visible)
        ):
            return None
    if np.ptp((found := calibrated(scan, {"constants"})).levels) < _GAIN:
        return None
    seen = (
        f"The gains are off: the data fit with {found}. Light that has scattered more than once "
        "looks the same. Either would put a false inclusion in the image."
    )
    return Misalignment("gains", seen, _remedy(scan), correction=found)


def explained_by(scan: ScanView, settings: list[Setting]) -> dict[Setting, float] | None:
    """Return the faults of these settings, in their units, if they explain the misfit."""
    if scan.given.excess <= EXCESSIVE:
        return None
    model = Alignment([scan.reading], settings, scan.given.signed)
    found = model.fit(model.nominal, hastily=True)
    sizes = model.sizes(found.faults)
    explained = found.gain > (BETTER**2 if found.excess <= EXCESSIVE else FAR_BETTER**2)
    if found.gain < FAR_BETTER:  # a modest gain counts only for a fault that is surely harmful
        least = np.abs(found.faults.values) - np.sqrt(np.diag(found.covariance))
        explained &= max(*least, found.faults.jitter.std()) > HARMLESS
    return sizes if explained and max(map(abs, sizes.values())) > HARMLESS else None


def _may_disagree_at_the_centre(scan: ScanView) -> bool:
    """Test each detector's gain in turn, where no false inclusion can stand in for it.

    Over a full turn, the second legs from the centre are the same lines for every detector.
    """
    values, weights = scan.reading.values, scan.reading.weights
    if scan.rays.parallel_beams:
        return False
    distances = np.abs(scan.rays.vertices)
    is_near = distances <= max(_NEAR_THE_CENTRE * scan.rays.scale, np.sort(distances)[2])
    is_near &= weights.all(axis=0).mean(axis=0) > 0.5
    if np.count_nonzero(is_near) < 2 or not scan.rays.is_closed:
        return True  # only a fit can tell
    near, count = values[:, :, is_near], len(values)
    apart = (near - near.mean(axis=0)) * count / (count - 1)  # each detector less the others
    to_centre = np.linalg.pinv(np.vander(scan.rays.vertices[is_near], 2))[-1]
    at_centre = apart @ to_centre
    noise = typical_deviation(local_variance(at_centre, scan.rays.sources, 1, order=2), axis=1)
    least = np.maximum(PLAIN * noise / np.sqrt(at_centre.shape[1]), _GAIN / 2)
    return bool(np.any(np.abs(at_centre.mean(axis=1)) > least))


def _remedy(scan: ScanView) -> str:
    call = "`optics.calibrate`" if scan.from_counts else "`calibrate`"
    return spelt(
        f"That is corrected by `reconstruct`, unless you pass `check=False`. {call} finds the same "
        "values for later scans.",
        "That is corrected for the image, unless you pass --no-check.",
    )
