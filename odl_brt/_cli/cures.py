"""The flags that cure a scan which is described wrongly."""

import re
from argparse import Namespace

import numpy as np

from .._geometry.base import kinds
from .._geometry.layout import Layout
from .._geometry.sampling import Sampling
from .._operators.parts import Mistake

_OTHER_AXIS = {"source": "vertex", "vertex": "source"}


def as_flags(options: Namespace, mistake: Mistake, rays: Sampling) -> str | None:
    """Return the flags to use in place of the user's own; None if flags cannot do it."""
    if mistake.code == "intensities":
        given = re.findall(r"(gain|scattering)=([^,)]+)", mistake.cure)
        flags = " ".join(f"--{name} {value}" for name, value in given)
        return f"{flags}, with your own gain if you know it"
    if not isinstance(rays, Layout) or not (options.rows or options.axes):
        return None  # the file describes itself
    steps = {step.code: step for step in mistake.parts or [mistake]}
    if "detector_mirrored" in steps:
        return None
    counts, found = rays.shape[-2:], {}
    if "transposed" in steps:
        name, counts = "rows" if options.rows else "axes", counts[::-1]
        order = getattr(options, name)
        found[name] = re.sub("source|vertex", lambda word: _OTHER_AXIS[word[0]], order)
    if "angle_negated" in steps:
        found["scatter-angle"] = _angles(-rays.angles.ravel(), ",")
    if "detectors_swapped" in steps:
        places = np.argsort(mistake.reorder(np.arange(rays.detectors)))
        found["scatter-angle"] = _angles(rays.angles[places], ",")
    default = kinds()[rays.name][0](1.0, *counts, **rays.sizes)._layout  # noqa: SLF001
    for name, count in zip(("sources", "vertices"), counts, strict=True):
        given = getattr(options, name)
        ends = np.array(given if isinstance(given, tuple | list) else getattr(default, name))[
            [0, -1]
        ]
        moved = _moved(name, ends, set(steps))
        if moved is not None and isinstance(given, str):
            return None  # the positions come from a file
        states_count = isinstance(given, int | list) and count != getattr(rays, name).size
        if moved is not None or states_count:
            ends, is_angle = ends if moved is None else moved, name == "sources" and rays.period
            found[name] = _angles(ends, ":") if is_angle else ":".join(f"{x:.8g}" for x in ends)
    return " ".join(f"--{name} {value}" for name, value in found.items())


def _moved(name: str, ends: np.ndarray, steps: set[str]) -> np.ndarray | None:
    """Return the first and the last position of an axis in the file, if the cure changes them."""
    if f"{name}_reversed" in steps:
        return ends[::-1]
    if name == "sources" and "clockwise" in steps:
        return 2 * ends.min() - ends
    if name == "sources" and "repeated_end" in steps:
        return ends[0] + np.array([0, np.copysign(2 * np.pi, ends[1] - ends[0])])
    return None


def _angles(angles: np.ndarray, separator: str) -> str:
    return separator.join(f"{degrees + 0.0:.8g}deg" for degrees in np.rad2deg(angles))
