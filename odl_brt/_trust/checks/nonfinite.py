"""Rays that are NaN or infinite, though they were given a weight."""

from ..._scan.findings import Finding, Outcome
from ..view import ScanView


def check(scan: ScanView) -> Outcome:
    """Report them."""
    if not scan.screening.broken.any():
        return None
    seen = scan.describe_rays(scan.screening.broken, "NaN or infinite")
    return Finding("nonfinite", seen, scan.bad_ray_remedy)
