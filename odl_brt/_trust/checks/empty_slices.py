"""Slices of a volume that have no usable ray."""

from ..._core.messages import arg
from ..._scan.findings import Finding, Outcome
from ..view import ScanView


def check(scan: ScanView) -> Outcome:
    """Name them."""
    if scan.op.domain.ndim < 3 or not scan.screening.left_out.ndim:
        return None
    empty = (
        scan.screening.left_out.all(axis=(0, 1, 2)).reshape(scan.op.domain.shape[2], -1).all(axis=1)
    )
    if not empty.any():
        return None
    return Finding(
        "empty_slices",
        f"No usable ray is left in slice {scan.name_slices(empty)}.",
        f"Its image is NaN, except that {arg('method', 'tv')} fills it in from the slices beside "
        "it.",
    )
