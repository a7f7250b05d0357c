"""Why an image is likely to be wrong. Nothing here decides whether it is."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._geometry.grids import PixelGrid
from .._geometry.sampling import Sampling
from .._scan.findings import Finding
from .view import ScanView

# Says how to get the image of the better method; nothing if this is it. It may take time.
Advice: TypeAlias = Callable[[], str]

# The method is to blame if the better one is expected to have less than this share of the error.
_AVOIDABLE = 0.65
# Sources are few below this share of the vertices.
_FEW_SOURCES = 0.5
# Vertices are few below this share of the pixels across, and below this number.
_FEW_VERTICES, _ENOUGH_VERTICES = 0.5, 16
# Detectors are narrow if all lie within this many radians of the beam's line.
_NARROW = 0.45
# Rays are wide from this many pixels on.
_WIDE_RAYS = 0.75
# Noise is worth naming from this share of the data, twice what sampled edges alone can give.
_NOISY = 0.04
# A gap between sources is wide from this share of the turn, and this many of their usual steps.
_WIDE_SHARE, _WIDE_STEPS = 0.1, 2


def likely_causes(
    scan: ScanView, found: list[Finding], best: float, error: float, advice: Advice
) -> list[Finding]:
    """Return what is amiss with the acquisition and the method, the weightiest first.

    `found` are the causes that the checks have seen. `best` is the error that the better method is
    expected to reach.
    """
    sampling, region = scan.instrument.sampling, scan.instrument.region
    causes, samples = found + short_arc(scan), "rays"
    more_rays = "Add rays, above all in other directions."
    if sampling is not None:
        causes += _too_few(sampling, max(scan.op.domain.shape[:2]))
        causes += [] if found else _too_narrow(sampling)
        samples = sampling.plurals[1]
        more_rays = f"Add a detector at another angle, or more {' and '.join(sampling.plurals)}."
    noise = scan.screening.noise
    if noise > _NOISY:
        seen = f"Noise, or detail too fine for the {samples}, makes up {noise:.0%} of the data."
        causes.append(Finding("noise", seen, f"Collect more light, or add {samples}."))
    other_method = advice() if best < _AVOIDABLE * error else ""
    if other_method:
        if not PixelGrid.of(scan.op.domain).covers(region):
            seen = f"The space covers only part of the {region.name}."
            remedy = "A solver of your own needs all of the object in it."
            causes.insert(0, Finding("small_space", seen, remedy))
        remedy = f"{other_method}, which should reach about {max(best, 0.01):.0%}."
        seen = "This method, or its parameter, suits the scan poorly."
        return [*causes[:1], Finding("method", seen, remedy)]
    too_little = Finding("few_rays", "The rays see too little of this object.", more_rays)
    return causes[:2] or _too_wide(scan) or [too_little]


def _too_wide(scan: ScanView) -> list[Finding]:
    if max(scan.instrument.widths) < _WIDE_RAYS * min(PixelGrid.of(scan.op.domain).sides):
        return []
    seen = "The rays are too wide for the detail of this object."
    return [Finding("wide_rays", seen, "Use a narrower beam and narrower collimators.")]


def _too_few(sampling: Sampling, pixels: int) -> list[Finding]:
    (sources, vertices), found = sampling.plurals, []
    if sampling.sources.size < _FEW_SOURCES * sampling.vertices.size:
        seen = f"There are only {sampling.sources.size} {sources}."
        found.append(Finding("few_sources", seen, f"Use about as many as there are {vertices}."))
    if sampling.vertices.size < min(_FEW_VERTICES * pixels, _ENOUGH_VERTICES):
        seen = f"There are only {sampling.vertices.size} {vertices} for {pixels} pixels across."
        found.append(Finding("few_vertices", seen, "Use about as many as there are pixels."))
    return found


def _too_narrow(sampling: Sampling) -> list[Finding]:
    if sampling.widest_turn >= _NARROW:
        return []
    degrees = np.rad2deg(sampling.widest_turn)
    seen = f"The detectors are too narrow: within {degrees:.0f} degrees of the beam."
    return [Finding("narrow_detectors", seen, "Add a detector at a wider angle.")]


def short_arc(scan: ScanView) -> list[Finding]:
    """Return the finding, if the sources leave a wide gap."""
    sampling = scan.instrument.sampling
    if sampling is None or sampling.parallel_beams:
        return []
    turn = sampling.enough_turn
    # A beam that misses a small sample gives no counts, but is no gap in the scan.
    is_used = scan.reading.weights.any(axis=(0, 2)) | scan.from_counts
    sources = np.sort(sampling.sources[is_used] % turn)
    if sources.size < 2:
        return []
    gaps = np.diff(sources, append=sources[0] + turn)
    if gaps.max() < max(_WIDE_SHARE * turn, _WIDE_STEPS * np.quantile(gaps, 0.75)):
        return []
    covered = np.rad2deg(turn - gaps.max())
    seen = f"The {sampling.plurals[0]} cover only {covered:.0f} degrees of arc."
    return [Finding("short_arc", seen, f"Scan {np.rad2deg(turn):.0f} degrees, to see every edge.")]
