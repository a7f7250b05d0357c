"""Data that miss the model: the instrument is off, the sample changed, or the cause is unknown."""

import numpy as np
import scipy.ndimage

from ..._core.arrays import negative_share, norm
from ..._core.messages import arg, spelt
from ..._operators.instrument import Setting
from ..._scan.findings import Finding, Outcome, Skipped
from ..._scan.noise import PLAIN, SAMPLING_ERROR
from ..alignment import HARMLESS, Alignment, hides_gains
from ..reduced import BETTER, EXCESSIVE, FAR_BETTER, STRENGTH, QuickFit, smoothed
from ..view import ScanView

# A gain that is this near to right does little harm.
_GAIN = 0.025
# One detector's data fit any geometry, but only by an image that is this negative.
_PLAINLY_NEGATIVE = 0.4
_HOW_OFF = {
    "offset": "the axis of rotation is off the middle",
    "jitter": "the stage wobbles from view to view",
    "attenuation": "the attenuation has another scale",
    "gains": "the detectors' gains differ",
    "constants": "the detectors' gains differ",
    "angles": "a detector stands at another angle",
    "shift": "the vertices are shifted",
}


def alignment(scan: ScanView) -> Outcome:
    """If no image explains the data, see whether a few steps of calibration do."""
    if not (settings := [item for item in scan.reading.instrument.settings() if item.visible]):
        return Skipped("so few detectors fit almost any geometry")
    if scan.from_counts and all(item.detector is not None for item in settings):
        return None  # the check of the gains has tried these
    if (found := _explained_by(scan, settings)) is None:
        return None
    gain, faults = found
    worst = max(faults, key=lambda setting: abs(faults[setting]))
    seen = f"The instrument looks misaligned: the data fit {gain:.1f} times better after a small "
    seen += f"change, above all if {_HOW_OFF[worst.kind]}."
    return Finding("alignment", seen, f"Use {_calibrate(scan)}.", wrong_model=True)


def motion(scan: ScanView) -> Outcome:
    """Take a steady drift and fading out of the data, and see whether they fit far better."""
    if not scan.rays.is_closed and not any(s.visible for s in scan.reading.instrument.settings()):
        return Skipped("so few detectors fit almost any change of the sample")
    # A drift of one spacing keeps the sample within half a pixel of its mean place.
    fading = Setting("fading", "fading", 0, 0.03, True)
    drifts = [Setting(axis, "drift", 0, 2 * scan.rays.spacing, True) for axis in "xy"]
    if (found := _explained_by(scan, [fading, *drifts])) is None:
        return None
    change, drift = found[1][fading], np.hypot(*(found[1][item] for item in drifts))
    what = f"its signal {'rose' if change > 0 else 'faded'} by {abs(change) * fading.unit:.0%}"
    if drift > abs(change):
        what = f"it drifted a distance of {drift * drifts[0].unit:.2g}"
    seen = f"The sample seems to have changed during the scan: the data fit far better if {what}."
    remedy = "Hold the sample and the light steady, or scan faster."
    return Finding("motion", seen, remedy, wrong_model=True)


def _explained_by(scan: ScanView, settings: list[Setting]) -> tuple[float, dict] | None:
    """Return by how much these settings lower the misfit, and their faults, if they explain it."""
    is_hidden = hides_gains(scan.reading) and all(s.detector is not None for s in settings)
    if scan.given.excess <= EXCESSIVE and not is_hidden:
        return None
    model = Alignment([scan.reading], settings, scan.given.signed)
    found = model.fit(model.nominal, hastily=not is_hidden)
    sizes = model.sizes(found.faults)
    explained = found.gain > (BETTER**2 if found.excess <= EXCESSIVE else FAR_BETTER**2)
    if found.gain < FAR_BETTER:  # a modest gain counts only for a fault that is surely harmful
        least = np.abs(found.faults.values) - np.sqrt(np.diag(found.covariance))
        explained &= max(*least, found.faults.jitter.std()) > HARMLESS
    if is_hidden:
        apart = np.array([1, -1])
        explained = (apart @ found.faults.values) ** 2 > PLAIN**2 * apart @ found.covariance @ apart
    return (found.gain, sizes) if explained and max(map(abs, sizes.values())) > HARMLESS else None


def gains(scan: ScanView) -> Outcome:
    """See whether the detectors' gains alone explain the misfit of counts."""
    if not scan.from_counts or scan.rays.detectors < 2:
        return None
    settings = [item for item in scan.reading.instrument.settings() if item.detector is not None]
    if not settings[0].visible or (found := _explained_by(scan, settings)) is None:
        return None
    constants = np.array([found[1][item] * item.unit for item in settings])
    constants *= np.abs(scan.reading.values).max()
    if np.ptp(constants) < _GAIN:
        return None
    worst = np.argmax(np.abs(constants))
    others = np.delete(constants, worst).mean()
    return Finding(
        "gains",
        f"The gain of detector {worst} seems {np.expm1(others - constants[worst]):+.0%} off, "
        "beside the others. Light that has scattered more than once looks the same. Either puts "
        "a false inclusion in the image, in a disc at its centre.",
        f"Use {_calibrate(scan)}, which removes it.",
        wrong_model=True,
    )


def consistency(scan: ScanView) -> Outcome:
    """Report data that no plausible image explains, for a reason that no other check has named."""
    if scan.given.excess <= FAR_BETTER * EXCESSIVE:
        return None
    # A weaker penalty shows that the misfit is not the penalty's own doing.
    given = scan.given
    closer = QuickFit(given.problem, given.signed, None, 2 * given.rounds, strength=STRENGTH / 10)
    # Noise, even if shared, fades in a mean over many sources. A fault of the model does not.
    near = smoothed(np.sqrt(given.problem.scan.weight_stack) * given.residual)
    lasts = norm(scipy.ndimage.gaussian_filter1d(near, 4, axis=1)) > 0.75 * norm(near)
    if closer.misfit <= max((1 if lasts else FAR_BETTER**2) * given.doubt, SAMPLING_ERROR):
        return None
    if not scan.is_signed:
        return Finding(
            "contradiction",
            "The data do not follow the model: the rays contradict each other by "
            f"{scan.given.excess:.0f} times their noise, so no image explains them.",
            f"Check {arg('scatter_angle')}, the positions, each detector's gain, and that the "
            "readings are free of background and dead time.",
            wrong_model=True,
        )
    negative = negative_share(scan.unbounded.image)
    if scan.given.signed or negative < _PLAINLY_NEGATIVE:
        return None
    return Finding(
        "negative_image",
        "The geometry may be wrong: the data are those of a non-negative object, but "
        f"{negative:.0%} of the image that fits them is negative.",
        f"Check the size and sign of {arg('scatter_angle')}, and the order of the "
        f"{' and '.join(scan.rays.plurals)}.",
        wrong_model=True,
    )


def _calibrate(scan: ScanView) -> str:
    return spelt("`optics.calibrate`" if scan.from_counts else "`calibrate`", "--calibrate")
