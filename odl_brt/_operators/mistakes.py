"""The ways in which scans are often described wrongly, each with the code that mends it."""

from dataclasses import replace
from functools import partial
from itertools import combinations, product

import numpy as np
import scipy.ndimage

from .._core.arrays import Array
from .._geometry.layout import Layout
from .._geometry.sampling import Sampling
from .instrument import Instrument
from .parts import Misreadings, Mistake


class LayoutMisreadings(Misreadings):
    """The other orders of a disc's or a slab's data."""

    def __init__(self, instrument: Instrument, layout: Layout) -> None:
        self._instrument, self._layout = instrument, layout

    def mistakes(self) -> list[Mistake]:
        rays, space = self._layout, self._instrument.op.domain
        mirrored = self._instrument.on(space, replace(rays, angles=-rays.angles))
        negated = other_angles("angle_negated", "with the scatter angle negated", mirrored)
        backwards = reversed_axis(rays, "sources_reversed", "with the sources reversed", 1)
        mirrors = [backwards._replace(is_subtle=True), negated, *_clockwise(rays)]
        inwards = reversed_axis(rays, "vertices_reversed", "with the vertices reversed", 2)
        choices = product([None, _transposed(rays)], [None, inwards], [None, *mirrors])
        chosen = [[item for item in choice if item] for choice in choices]
        singles = [some[0] for some in chosen if len(some) == 1]
        several = [together(*some) for some in sorted(chosen, key=len) if len(some) > 1]
        return [*singles, *detector_mistakes(rays), *several]


def beam_mistakes(rays: Sampling) -> list[Mistake]:
    """Return the other orders of the views and the beams of a turning stage."""
    backwards = reversed_axis(rays, "views_reversed", "with the views reversed", 1)
    mirrored = reversed_axis(rays, "mirrored", "with each view mirrored", 2)
    snakes = [_snake(rays, first) for first in (1, 0)]
    return [backwards, mirrored, *snakes, *detector_mistakes(rays), together(backwards, mirrored)]


def detector_mistakes(rays: Sampling) -> list[Mistake]:
    """Return the detectors in other orders, and with one of them mirrored."""
    count = rays.detectors
    if count == 1:
        return []
    # Two neighbours or two opposite ones have changed places, or all have moved by one.
    orders = [
        [*range(i), j, *range(i + 1, j), i, *range(j + 1, count)]
        for i, j in combinations(range(count), 2)
        if j in (i + 1, count - 1 - i)
    ]
    orders += [np.roll(range(count), step).tolist() for step in (1, -1) if count > 2]
    if count > 3:
        orders.append(list(range(count))[::-1])
    swapped = [
        Mistake(
            "detectors_swapped",
            f"with the detectors swapped, in the order {order}",
            f"`data = data[{order}]`",
            partial(np.take, indices=order, axis=0),
        )
        for order in orders
    ]
    mirrored = [
        Mistake(
            "detector_mirrored",
            f"with the {rays.plurals[1]} of detector {at} mirrored",
            f"`data[{at}] = data[{at}, :, ::-1]`",
            partial(_mirrored_where, np.arange(count)[:, None, None] == at),
        )
        for at in range(count)
    ]
    return swapped + mirrored


def reversed_axis(rays: Sampling, code: str, seen: str, axis: int) -> Mistake:
    """Return the mistake of an axis of ``[detector, source, vertex]`` that runs backwards."""
    before = _detector_axis(rays) + ":, " * (axis - 1)
    return Mistake(code, seen, f"`data = data[{before}::-1]`", partial(np.flip, axis=axis))


def other_angles(code: str, seen: str, other: Instrument) -> Mistake:
    """Return the mistake of detectors that stand where those of another instrument do."""
    assert other.sampling is not None
    degrees = (np.rad2deg(other.sampling.angles).round(3) + 0.0).tolist()
    cure = f"`scatter_angle=np.deg2rad({degrees})`"
    if np.shape(degrees) == () and degrees == 180:
        cure = "`scatter_angle=np.pi`"
    return Mistake(code, seen, cure, instrument=other)


def together(*mistakes: Mistake) -> Mistake:
    """Return the mistake that consists of these, of which only the last may change the operator."""

    def reorder(values: Array) -> Array:
        for mistake in mistakes:
            values = mistake.reorder(values)
        return values

    seen = " and ".join(item.seen for item in mistakes)
    cure = " and then ".join(item.cure for item in mistakes)
    return Mistake(mistakes[0].code, seen, cure, reorder, mistakes[-1].instrument, parts=mistakes)


def _clockwise(rays: Sampling) -> list[Mistake]:
    """Return the mistake of a full turn that starts where it is said to, but runs the other way."""
    if not rays.is_closed or np.isclose(np.ptp(rays.sources), 2 * np.pi):
        return []
    lead = _detector_axis(rays)
    return [
        Mistake(
            "clockwise",
            "with the sources turning clockwise from the first",
            f"`data = np.roll(data[{lead}::-1], 1, axis={rays.angles.ndim})`",
            lambda values: np.roll(values[:, ::-1], 1, axis=1),
        )
    ]


def _transposed(rays: Sampling) -> Mistake:
    first, (sources, vertices) = rays.angles.ndim, rays.shape[-2:]
    cure = f"`data = data.swapaxes({first}, {first + 1})`"
    if sources != vertices:
        cure += f" with `sources={vertices}` and `vertices={sources}`"

    def reorder(values: Array) -> Array:
        """Keep the number of each, so that the same operator serves."""
        factors = 1, sources / vertices, vertices / sources
        swapped = values.swapaxes(1, 2)
        return scipy.ndimage.zoom(swapped, factors, order=1, mode="nearest", grid_mode=True)

    return Mistake("transposed", "transposed", cure, reorder)


def _snake(rays: Sampling, first: int) -> Mistake:
    views = f"data[{_detector_axis(rays)}{first}::2"
    seen = f"with every other view mirrored from view {first} on, as in a snake scan"
    backwards = np.arange(rays.sources.size)[:, None] % 2 == first
    cure = f"`{views}] = {views}, ::-1]`"
    return Mistake("snake", seen, cure, partial(_mirrored_where, backwards))


def _mirrored_where(backwards: Array, values: Array) -> Array:
    return np.where(backwards, values[..., ::-1], values)


def _detector_axis(rays: Sampling) -> str:
    return ":, " * rays.angles.ndim
