"""Reports of the bad rays that the screening of a scan has found."""

import numpy as np

from ..._core.arrays import Array, locate
from ..._core.messages import arg, spelt
from ..._operators.base import slices_with
from ..._scan.findings import Finding, Outcome, Skipped
from ..._scan.outliers import LEAST_NEIGHBOURS
from ..view import NO_GRID, ScanView


def nonfinite(scan: ScanView) -> Outcome:
    """Report rays that are NaN or infinite, though they were given a weight."""
    return _single_rays(scan, "nonfinite", scan.screening.broken, "NaN or infinite")


def spikes(scan: ScanView) -> Outcome:
    """Report single rays that lie far from their neighbours, or from a fit if they have none."""
    found = _single_rays(scan, "spikes", scan.screening.outliers.spikes, "gross outliers")
    return found if found or scan.instrument.sampling is None else _too_few(scan)


def dead_pixels(scan: ScanView) -> Outcome:
    """Report detector pixels that read nothing, or the same, for every source."""
    lines = scan.screening.outliers.vertices
    return _lines(scan, "dead_pixels", "A dead or stuck detector pixel", lines, 1)


def failed_sources(scan: ScanView) -> Outcome:
    """Report sources that read nothing, or the same, at every vertex."""
    if scan.instrument.sampling is None:
        return NO_GRID
    lines = scan.screening.outliers.sources
    return _lines(scan, "failed_sources", f"A failed {scan.sampling.words[0]}", lines, 0)


def empty_slices(scan: ScanView) -> Outcome:
    """Name the slices of a volume that have no usable ray."""
    if (
        scan.op.domain.ndim < 3
        or scan.instrument.slices is None
        or not scan.screening.left_out.ndim
    ):
        return None
    left_out = scan.screening.left_out.all(axis=(0, 1, 2))
    empty = left_out.reshape(scan.op.domain.shape[2], -1).all(axis=1)
    if not empty.any():
        return None
    seen = f"No usable ray is left in slice {locate(empty, 12)}."
    remedy = f"Its image is NaN, but {arg('method', 'tv')} fills it in from the slices beside it."
    return Finding("empty_slices", seen, remedy, slices=tuple(np.flatnonzero(empty).tolist()))


def _single_rays(scan: ScanView, code: str, mask: Array, what: str) -> Finding | None:
    if not mask.any():
        return None
    rays = mask.reshape(*scan.op.range.shape, -1).any(axis=-1)
    seen = f"{np.count_nonzero(rays)} of {rays.size} rays are {what}, at index {locate(rays)}."
    slices = () if scan.instrument.slices is None else slices_with(scan.op, mask)
    return Finding(code, seen, _remedy(), slices=slices)


def _lines(scan: ScanView, code: str, title: str, mask: Array, axis: int) -> Outcome:
    """Report whole lines of rays, given as ``[detector, line, slice]``."""
    if not mask.any():
        return _too_few(scan)
    rays, slices = scan.sampling, slices_with(scan.op, mask)
    where = f"{rays.words[axis]} {locate(mask.any(axis=(0, 2)))}"
    if rays.angles.ndim:
        where += f" of detector {locate(mask.any(axis=(1, 2)))}"
    if scan.op.domain.ndim == 3:
        where += f" in slice {locate(np.isin(range(scan.op.domain.shape[2]), slices), 12)}"
    count = np.count_nonzero(mask) * rays.shape[-1 - axis]
    seen = f"{title}: the {count} rays of {where} are dark, level or wild, unlike their neighbours."
    return Finding(code, seen, _remedy(), slices=slices)


def _too_few(scan: ScanView) -> Skipped | None:
    sampling = scan.instrument.sampling
    if sampling is None:
        return NO_GRID
    if min(sampling.shape[-2:]) < LEAST_NEIGHBOURS:
        return Skipped(f"there are fewer than {LEAST_NEIGHBOURS} {' or '.join(sampling.plurals)}")
    return None


def _remedy() -> str:
    keep = spelt("`check=False`; for other calls, `diagnose` has their mask", "--no-check")
    return f"They are left out by `reconstruct`, unless you pass {keep}."
