"""Why an image is likely to be wrong. Nothing here decides whether it is."""

import numpy as np

from .._geometry.grids import PixelGrid
from .._scan.findings import Finding
from .._scan.gaps import WIDE_GAP
from .._scan.noise import SAMPLING_ERROR
from .reduced import LEAST_SAMPLES
from .view import ScanView

# The method is to blame if the better one is expected to have less than this share of the error.
_AVOIDABLE = 0.65
# Sources are few below this share of the vertices, and so are vertices below this of the pixels.
_FEW = 0.5
# Detectors are narrow if all lie within this many radians of the beam's line.
_NARROW = 0.45


def likely_causes(
    scan: ScanView, found: list[Finding], best: float, error: float, advice: str
) -> list[Finding]:
    """Return what is amiss with the acquisition and the method, the weightiest first.

    `found` are the causes that the checks have seen. `best` is the error that the better method is
    expected to reach, and `advice` says how to run it, unless it made this image.
    """
    rays, causes = scan.rays, found + short_arc(scan)
    sources, vertices = rays.plurals
    if rays.sources.size < _FEW * rays.vertices.size:
        seen = f"There are only {rays.sources.size} {sources}."
        causes.append(Finding("few_sources", seen, f"Use about as many as there are {vertices}."))
    if rays.vertices.size < min(_FEW * (pixels := max(scan.op.domain.shape[:2])), LEAST_SAMPLES):
        seen = f"There are only {rays.vertices.size} {vertices} for {pixels} pixels across."
        causes.append(Finding("few_vertices", seen, "Use about as many as there are pixels."))
    if not found and (widest := rays.widest_turn) < _NARROW:
        seen = f"The detectors are too narrow: within {np.rad2deg(widest):.0f} degrees of the beam."
        causes.append(Finding("narrow_detectors", seen, "Add a detector at a wider angle."))
    if (noise := scan.screening.noise) > 2 * SAMPLING_ERROR:
        seen = f"Noise, or detail too fine for the {vertices}, makes up {noise:.0%} of the data."
        causes.append(Finding("noise", seen, f"Collect more light, or add {vertices}."))
    if advice and best < _AVOIDABLE * error:
        if not PixelGrid.of(scan.op.domain).covers(rays):
            seen = f"The space covers only part of the {rays.name}."
            remedy = "A solver of your own needs all of the object in it."
            causes.insert(0, Finding("small_space", seen, remedy))
        remedy = f"{advice}, which should reach about {max(best, 0.01):.0%}."
        seen = "This method, or its parameter, suits the scan poorly."
        return [*causes[:1], Finding("method", seen, remedy)]
    remedy = f"Add a detector at another angle, or more {sources} and {vertices}."
    return causes[:2] or [Finding("few_rays", "The rays see too little of this object.", remedy)]


def short_arc(scan: ScanView) -> list[Finding]:
    """Return the finding, if the sources leave a wide gap."""
    rays, turn = scan.rays, scan.rays.enough_turn
    sources = np.sort(rays.sources[scan.reading.weights.any(axis=(0, 2))] % turn)
    if rays.period is None or sources.size < 2:
        return []
    gaps = np.diff(sources, append=sources[0] + turn)
    if gaps.max() < max(WIDE_GAP * turn, 2 * np.quantile(gaps, 0.75)):
        return []
    seen = f"The {rays.plurals[0]} cover only {np.rad2deg(turn - gaps.max()):.0f} degrees of arc."
    return [Finding("short_arc", seen, f"Scan {np.rad2deg(turn):.0f} degrees, to see every edge.")]
