"""Detectors whose gains are off. A false inclusion explains that, so no misfit shows."""

import numpy as np

from ..._core.messages import spelt
from ..._operators.contrast import Contrast
from ..._scan.findings import Finding, Outcome
from ..calibration import align
from ..view import ScanView

# Less than this share does little harm.
_LEAST = 0.025


def gains(scan: ScanView) -> Outcome:
    """Fit the detectors' relative gains, as `optics.calibrate` does."""
    if not scan.from_counts or scan.layout.detectors < 2:
        return None
    if skipped := scan.cannot_judge_geometry():
        return skipped
    # A factor that all gains share cannot be found, so only differences between detectors count.
    op = scan.op
    if not scan.instrument.compares_detectors:
        op = Contrast(op, np.ones(op.range.shape))
    constants = align(op, op, scan.screening, {"constants"})[1]
    if np.ptp(constants) < _LEAST:
        return None
    worst = np.argmax(np.abs(constants))
    others = np.delete(constants, worst).mean()
    return Finding(
        "gains",
        f"The gain of detector {worst} seems {np.expm1(others - constants[worst]):+.0%} off, "
        "beside the others. Light that has scattered more than once looks the same. Either puts "
        "a false inclusion in the image, in a disc at its centre.",
        f"Use {spelt('`optics.calibrate`', '--calibrate')}, which removes it.",
        wrong_model=True,
    )
