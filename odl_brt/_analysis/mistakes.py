"""Mistakes in how a scan was described, found by trying the alternatives on a sketch of it."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from .._core.arrays import Array, along, norm
from .._core.threads import serial_blas
from .._direct.cache import recall, remember
from .._direct.circle import has_modes
from .._direct.polar import interpolation_matrix
from .._geometry.base import Geometry, layout_of
from .._geometry.layout import Layout
from .._solvers.noise import roughness
from .alignment import Alignment, determinable
from .seam import repeats_its_end
from .sketch import COARSE, Detail, Judge, Judgement, Sketch

# An alternative must be likelier by this much for each bin, in twice the logarithm.
_FAR_LIKELIER, _LIKELIER_CLOSE_UP = 0.5, 0.3
_CLOSER = Detail(12, 32, 10)
# Or it must make a plainly negative image non-negative.
_NEGATIVE, _NON_NEGATIVE = 0.3, 0.12
_PLAINLY_NEGATIVE = 0.45
# Calibration is suggested if it shrinks the unexplained part by this factor.
_FAR_BETTER = 2.0
# A misfit is a contradiction at this many times the noise, taken to be at least this, and at this
# share of the data. Less may be the sketch's own coarseness.
_CONTRADICTION, _LEAST_NOISE, _LEAST_MISFIT = 8.0, 0.01, 0.02
_SKETCH_ERROR = 0.003
_LEAST_SAMPLES, _MOST_SAMPLES = 16, 384
_WRONG = "The geometry may be wrong"


def find_mistakes(
    geometry: Geometry, stack: Array, noise: float, *, blind: bool, logarithms: bool
) -> list[str]:
    """Return a finding if other data or rays fit far better. `stack` has no gaps.

    `logarithms` tells that the data were made from intensities here, and so cannot be those.
    """
    layout = layout_of(geometry)
    if min(layout.shape[-2:]) < _LEAST_SAMPLES:
        return []
    with serial_blas():
        found = _find_in_sketch(geometry, stack, noise, blind, logarithms)
        if blind or any(_WRONG in text for text in found) or not repeats_its_end(layout, stack):
            return found
    return [
        "The first and last source hold the same data, but were taken to be one step apart: the "
        "scan seems to repeat 0 and 2 pi. Give `sources` as a full turn with both ends, as in "
        f"`np.linspace(0, 2 * np.pi, {layout.sources.size})`."
    ]


def _find_in_sketch(
    geometry: Geometry, stack: Array, noise: float, blind: bool, logarithms: bool
) -> list[str]:
    layout = layout_of(geometry)
    steps = [-(-size // _MOST_SAMPLES) for size in layout.shape[-2:]]
    picks = np.s_[:: steps[0] if layout.period is None else 1, :: steps[1]]
    stack = stack[:, *picks].astype(float)
    if np.ptp(stack) <= 1e-9 * np.abs(stack).max():
        return []
    stack /= np.abs(stack).max()
    if (known := recall(geometry, "sketch", blind)) is None:
        sketch = Sketch(geometry[picks], COARSE, blind=blind)
        known = remember(geometry, "sketch", blind, (sketch, sketch.judge_by(sketch.layout)))
    sketch, judge = known
    options = {parts: judge(sketch.rows(bins)) for parts, bins in _alternatives(sketch, stack)}
    given = options.pop(())
    if not logarithms and stack.min() > 0 and _are_intensities(sketch, judge, stack, given):
        return [
            "The data look like intensities: their negative logarithm fits better. Pass "
            "`-np.log(data / gain)`, or give them to `optics.reconstruct` with their `gain`."
        ]
    spread = max(noise, _SKETCH_ERROR) * np.sqrt(np.mean(stack**2))
    signed = not blind and stack.min() < -0.02 - 5 * spread
    if layout.parallel_beams:
        noise = max(noise, _error_along_beams(stack, layout.sources[picks[0]]))
        spread = max(noise, _SKETCH_ERROR) * np.sqrt(np.mean(stack**2))
    free = determinable(layout, blind=blind)
    redundant = free[0]
    excess = np.sqrt(given.variance / sketch.noise_share()) / spread
    if excess > _FAR_BETTER and free.any():
        excess = min(excess, np.sqrt(sketch.unexplained(stack) / sketch.noise_share()) / spread)
        if excess <= _FAR_BETTER and redundant and not layout.parallel_beams:
            return []  # the rays agree, so it is the sketch that fails, and its image says nothing
    if parts := _far_better(given, options, signed, redundant):
        return [_describe(parts, layout)]
    if options["sources",].surprise < given.surprise and _is_mirrored(
        geometry[picks], stack, blind
    ):
        return [_describe(("sources",), layout)]
    if excess > _FAR_BETTER and (
        finding := _misalignment(sketch, stack, given, excess, free, blind)
    ):
        return [finding]
    excess *= max(noise, _SKETCH_ERROR) / max(noise, _LEAST_NOISE)
    gross = given.variance > _LEAST_MISFIT**2 * np.mean(stack**2)
    if gross and excess > _CONTRADICTION and redundant:
        return [
            f"{_WRONG}: the rays contradict each other by {excess:.0f} times their noise, so no "
            "image explains them. Check `scatter_angle`, the positions, and each detector's gain."
        ]
    if given.negativity > _PLAINLY_NEGATIVE and not signed:
        return [
            f"{_WRONG}: the data are those of a non-negative object, but {given.negativity:.0%} of "
            "the image that fits them is negative. Check the size and sign of `scatter_angle`, and "
            "the order of the sources and vertices."
        ]
    return []


def _error_along_beams(stack: Array, sources: Array) -> float:
    """Return the relative noise that would do as much harm to a sketch as the beams' spacing does.

    An edge that runs along the beams may lie anywhere between two, and the whole beam errs alike.
    """
    parts = np.array_split(stack, COARSE.bins_on_pixels, axis=2)
    sums = np.stack([part.sum(axis=2) / np.sqrt(part.shape[2]) for part in parts], axis=2)
    # A unit step errs by a variance of 1/12, and has a roughness of 3/11.
    return float(np.sqrt(11 / 36 * roughness(sums, sources, 1).mean() / np.mean(stack**2)))


def _is_mirrored(geometry: Geometry, stack: Array, blind: bool) -> bool:
    """Take a closer look at the sign. With one detector, only doubled edges betray a wrong one."""
    if not has_modes(geometry):
        return False
    sketch = Sketch(geometry, _CLOSER, blind=blind)
    judge = sketch.judge_by(sketch.layout)
    given, mirrored = (judge(sketch.rows(sketch.reduce(data))) for data in (stack, stack[:, ::-1]))
    return given.surprise - mirrored.surprise > _LIKELIER_CLOSE_UP


def _are_intensities(sketch: Sketch, judge: Judge, stack: Array, given: Judgement) -> bool:
    # With this factor the likelihoods of the two scales can be compared (Box and Cox).
    logarithms = np.log(stack)
    other = judge(sketch.rows(sketch.reduce(-np.exp(logarithms.mean()) * logarithms)))
    gain = given.surprise - other.surprise
    if gain < -0.1 and other.negativity > given.negativity - _NON_NEGATIVE:
        return False
    # One narrow detector fits both alike, but longer rays should read more, and not less.
    lengths, values = (a.ravel() - a.mean() for a in (sketch.layout.lengths(), stack[..., 0]))
    return bool(gain > _FAR_LIKELIER or lengths @ values < -0.3 * norm(lengths) * norm(values))


def _alternatives(sketch: Sketch, stack: Array) -> Iterator[tuple[tuple, Array]]:
    """Yield each reordering, named by its parts, with its bins; the simplest come first."""
    detectors, sources, vertices, _ = stack.shape
    transposed = stack.swapaxes(1, 2)
    for axis, size in ((1, sources), (2, vertices)) if sources != vertices else ():
        nodes = np.linspace(0, 1, transposed.shape[axis])
        transposed = along(axis, interpolation_matrix(np.linspace(0, 1, size), nodes), transposed)
    names = "transposed", "vertices", "sources"
    for flags in sorted(product((False, True), repeat=3), key=sum):
        data = (transposed if flags[0] else stack)[
            :, :: -1 if flags[2] else 1, :: -1 if flags[1] else 1
        ]
        parts = tuple(name for name, flag in zip(names, flags, strict=True) if flag)
        yield parts, (bins := sketch.reduce(np.ascontiguousarray(data)))
        if not parts:
            orders = [
                (*range(i), j, *range(i + 1, j), i, *range(j + 1, detectors))
                for i, j in combinations(range(min(detectors, 6)), 2)
            ]
            orders += [
                tuple(np.roll(range(detectors), k).tolist()) for k in (1, -1) if detectors > 2
            ]
            yield from (((order,), bins[:, order]) for order in orders)


def _far_better(
    given: Judgement, options: dict[tuple, Judgement], signed: bool, redundant: bool
) -> tuple:
    """Return the alternative that plainly beats the scan as given; an empty one if none does."""

    def cost(judgement: Judgement) -> float:
        return judgement.surprise + (0 if signed else 3 * max(judgement.negativity - 0.05, 0))

    # Of alternatives that are nearly as good, the simplest is named.
    parts = min(options, key=lambda parts: cost(options[parts]) + 0.05 * len(parts))
    best = options[parts]
    likelier = (
        given.surprise - best.surprise > _FAR_LIKELIER and cost(given) - cost(best) > _FAR_LIKELIER
    )
    # One detector fits anything, so its prior's taste is believed only of an unphysical image.
    likelier &= redundant or signed or given.negativity > max(_NON_NEGATIVE, best.negativity)
    cured = given.negativity > _NEGATIVE and best.negativity < _NON_NEGATIVE and not signed
    return parts if likelier or (cured and cost(best) < cost(given)) else ()


def _describe(parts: tuple, layout: Layout) -> str:
    if isinstance(parts[0], tuple):
        return (
            f"{_WRONG}: the data fit far better with the detectors swapped, in the order "
            f"{list(parts[0])}. Check the order of `scatter_angle`."
        )
    words = {
        "transposed": ("transposed", "which axis holds the sources (`rows` for a file)"),
        "vertices": ("with the vertices reversed", "the direction of `vertices`"),
        "sources": (
            "with the scatter angle negated, or else with the sources reversed (these two differ "
            "only by a mirror image)",
            "the sign of `scatter_angle` and the direction of `sources`",
        ),
    }
    seen, remedies = zip(*(words[part] for part in parts), strict=True)
    return (
        f"{_WRONG}: the data fit far better {' and '.join(seen)}. Check {', and '.join(remedies)}."
    )


def _misalignment(
    sketch: Sketch, stack: Array, given: Judgement, excess: float, free: Array, blind: bool
) -> str | None:
    if not free.any():
        return None
    alignment = Alignment(sketch, stack)
    fit = alignment.fit(np.zeros(free.size), free, 1)
    if fit.variance < 0.7 * given.variance:
        fit = alignment.fit(fit.faults, free, 3)
    gain = min(np.sqrt(given.variance / fit.variance), excess)  # nothing explains the noise
    if gain < _FAR_BETTER or np.abs(fit.faults).max() < 0.5:
        return None
    return (
        f"The instrument looks misaligned: a small change of its geometry or gains explains the "
        f"data {gain:.1f} times better. Use `{'optics.' * blind}calibrate`."
    )
