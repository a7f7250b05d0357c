"""A space in which the geometry is a mere dot, as when its radius was left at 1."""

from ..._operators.transform import oversized_space
from ..._scan.findings import Finding, Outcome
from ..view import ScanView


def check(scan: ScanView) -> Outcome:
    """Repeat the complaint of the transform's constructor."""
    complaint = oversized_space(scan.op.domain, scan.layout)
    return None if complaint is None else Finding("space_size", *complaint)
