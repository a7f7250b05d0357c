"""Single rays far from their neighbours. Calibration needs them too, so `_numerics` finds them."""

from ..._scan.findings import Finding, Outcome
from ..view import ScanView


def check(scan: ScanView) -> Outcome:
    """Report them."""
    if not (spikes := scan.screening.outliers.spikes).any():
        return scan.cannot_judge_rays()
    return Finding("spikes", scan.describe_rays(spikes, "gross outliers"), scan.bad_ray_remedy)
