"""Sources that read nothing, or the same, at every vertex."""

from ..._scan.findings import Finding, Outcome
from ..view import ScanView


def check(scan: ScanView) -> Outcome:
    """Report them."""
    if not (lines := scan.screening.outliers.sources).any():
        return scan.cannot_judge_rays()
    seen = scan.describe_lines(lines, "source", scan.layout.vertices.size)
    return Finding("failed_sources", f"A failed source: {seen}", scan.bad_ray_remedy)
