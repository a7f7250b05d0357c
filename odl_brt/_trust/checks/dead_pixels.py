"""Detector pixels that read nothing, or the same, for every source."""

from ..._scan.findings import Finding, Outcome
from ..view import ScanView


def check(scan: ScanView) -> Outcome:
    """Report them."""
    if not (lines := scan.screening.outliers.vertices).any():
        return scan.cannot_judge_rays()
    seen = scan.describe_lines(lines, "vertex", scan.layout.sources.size)
    return Finding("dead_pixels", f"A dead or stuck detector pixel: {seen}", scan.bad_ray_remedy)
