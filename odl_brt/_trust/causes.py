"""Why an image is likely to be wrong. Nothing here decides whether it is."""

import numpy as np

from .._core.messages import arg
from .._geometry.grids import PixelGrid
from .._scan.findings import Finding
from .view import ScanView

# The method is to blame if the reference image has less than this share of the error.
_AVOIDABLE = 0.65
# Sources are few below this share of the vertices, and a gap is wide from this share of the turn.
_FEW, _WIDE_GAP = 0.5, 0.1
# Detectors are narrow if all lie within this many radians of the beam's line.
_NARROW = 0.45
# Below this level, unresolved edges make up much of what looks like noise.
_NOISY = 0.04


def likely_causes(scan: ScanView, found: list[Finding], best: float, error: float) -> list[Finding]:
    """Return what is amiss with the acquisition and the method, the weightiest first.

    `found` are the causes that the checks have seen, and `best` is the error that total
    variation is expected to reach.
    """
    finders = [_arc, _few_sources] + [_narrow] * (not found)
    causes = found + [cause for find in finders if (cause := find(scan))]
    if (noise := scan.screening.noise) > _NOISY:
        seen = f"Noise, or detail too fine for the vertices, makes up {noise:.0%} of the data."
        causes.append(Finding("noise", seen, "Collect more light, or add vertices."))
    if best < _AVOIDABLE * error:
        if not PixelGrid.of(scan.op.domain).covers(scan.layout):
            seen = f"The space covers only part of the {scan.layout.name}."
            causes.insert(
                0,
                Finding("small_space", seen, "A solver of your own needs all of the object in it."),
            )
        remedy = (
            f"Try {arg('method', 'tv')} at its defaults, which should reach about "
            f"{max(best, 0.01):.0%}."
        )
        return [
            *causes[:1],
            Finding("method", "This method, or its parameter, suits the scan poorly.", remedy),
        ]
    remedy = "Add a detector at another angle, or more sources and vertices."
    return causes[:2] or [Finding("few_rays", "The rays see too little of this object.", remedy)]


def _arc(scan: ScanView) -> Finding | None:
    layout, used = scan.layout, scan.strongest[1]
    sources = layout.sources if used is None else layout.sources[used.any(axis=1)]
    if layout.period is None or sources.size < 2:
        return None
    gaps = np.diff(sources, append=sources[0] + layout.period)
    if gaps.max() < max(_WIDE_GAP * layout.period, 2 * np.median(gaps)):
        return None
    seen = f"The sources cover an arc of only {360 - np.rad2deg(gaps.max()):.0f} degrees."
    return Finding("short_arc", seen, "Scan all round: broken rays need a full turn.")


def _few_sources(scan: ScanView) -> Finding | None:
    sources, vertices = scan.layout.shape[-2:]
    if sources >= _FEW * vertices:
        return None
    return Finding(
        "few_sources",
        f"There are only {sources} sources.",
        "Use about as many as there are vertices.",
    )


def _narrow(scan: ScanView) -> Finding | None:
    angles = np.abs(scan.layout.angles)
    if (widest := np.minimum(angles, np.pi - angles).max()) >= _NARROW:
        return None
    seen = (
        f"The detectors see too little: they are narrow, within {np.rad2deg(widest):.0f} degrees "
        "of the beam."
    )
    return Finding("narrow_detectors", seen, "Add a detector at a wider angle.")
