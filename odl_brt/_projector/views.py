"""The kernels of a view of parallel beams, on rows of pixels that are padded to whole vectors.

Lines that lie a column apart cross a row at the same fraction, so a row is added to all these
*lanes* by contiguous vectors. A beam is interpolated linearly in each row (Joseph's method). Once
the rows are sorted by their fraction, a beam takes all rows up to some point from one pair of
lanes, and the rest from the next pair. So it needs only two running sums, of the rows and of the
rows times their fraction, and it reads them twice: at that point, and at the end.
"""

from typing import Any

import numpy as np

from .._core import simd
from .._core.arrays import Array
from .._core.jit import helper, inlined, kernel
from .._core.simd import WIDTH, get, least, most, put

# A row or a beam of a view: its number, in which the rows come first; its first lane; its fraction.
CROSSING = np.dtype([("index", np.int32), ("lane", np.int32), ("fraction", float)])
# A direction to the edge: the axis that it runs down, the row at which it leaves, the columns that
# it passes in a row, and its length in a row over ln 2.
LEG = np.dtype([("axis", np.int64), ("exit", np.int64), ("slope", float), ("length", float)])
# Stored weights are fetched from memory this many entries before they are needed.
_AHEAD = 4096


@kernel
def project(
    images: Array, weights: Array, views: Array, rays: tuple, lanes: Array, data: Array
) -> None:
    """Write ``data[image, detector, view, beam]``. The rows of `weights` are in sorted order."""
    crossings, beams, lengths = rays
    height, width, real = images.shape[1], images.shape[2], lanes.dtype.type
    for at in range(views.size * data.shape[1] * len(images)):
        (own, detector), plane = divmod(at // len(images), data.shape[1]), at % len(images)
        light, image = weights[own % len(weights), detector], images[plane]
        target, read = data[plane, detector, views[own]], 0
        for place in crossings[own]:
            index, lane, fraction = place["index"], place["lane"], real(place["fraction"])
            if index < height:
                for j in range(0, width, WIDTH):
                    simd.prefetch(light, read + j + _AHEAD)
                    lit = simd.load(image, index * width + j) * simd.load(light, read + j)
                    simd.accumulate(lanes, lane + j, lit)
                    simd.accumulate(lanes, lanes.shape[1] + lane + j, fraction * lit)
                read += width
            else:
                bend = _gap(lanes, lane, fraction) + _gap(lanes, lane + 2, fraction)
                put(target, index - height, bend - real(2) * _gap(lanes, lane + 1, fraction))
        for beam in range(target.size):
            lane, fraction = beams[own, beam]["lane"], real(beams[own, beam]["fraction"])
            slope = _gap(lanes, lane + 1, fraction) - _gap(lanes, lane + 2, fraction)
            target[beam] = real(lengths[own]) * (target[beam] + lanes[0, lane + 1] + slope)
        for j in range(0, lanes.size, WIDTH):
            simd.take(lanes, j)


@kernel
def backproject(
    images: Array, weights: Array, views: Array, rays: tuple, lanes: Array, data: Array
) -> None:
    """Add the transpose of `project` to `images`."""
    crossings, beams, lengths = rays
    height, width, real = images.shape[1], images.shape[2], lanes.dtype.type
    for at in range(views.size * data.shape[1] * len(images)):
        (own, detector), plane = divmod(at // len(images), data.shape[1]), at % len(images)
        light, image = weights[own % len(weights), detector], images[plane]
        source, read = data[plane, detector, views[own]], 0
        for beam in range(source.size):
            lane, fraction = beams[own, beam]["lane"], real(beams[own, beam]["fraction"])
            value = real(lengths[own]) * source[beam]
            lanes[0, lane + 1] += value
            _add_gap(lanes, lane, fraction, value)
            _add_gap(lanes, lane + 1, fraction, -value)
        for place in crossings[own]:
            index, lane, fraction = place["index"], place["lane"], real(place["fraction"])
            if index < height:
                for j in range(0, width, WIDTH):
                    simd.prefetch(light, read + j + _AHEAD)
                    rise = fraction * simd.load(lanes, lanes.shape[1] + lane + j)
                    lit = (simd.load(lanes, lane + j) + rise) * simd.load(light, read + j)
                    simd.accumulate(image, index * width + j, lit)
                read += width
            else:
                value = real(lengths[own]) * get(source, index - height)
                _add_gap(lanes, lane, fraction, -value)
                _add_gap(lanes, lane + 1, fraction, value + value)
                _add_gap(lanes, lane + 2, fraction, -value)
        for j in range(0, lanes.size, WIDTH):
            simd.take(lanes, j)


@helper
def _gap(lanes: Array, lane: int, fraction: float) -> float:
    """Return a lane's sum, with each row weighted by how far its fraction lies below this one."""
    return fraction * lanes[0, np.uintp(lane)] - lanes[1, np.uintp(lane)]


@helper
def _add_gap(lanes: Array, lane: int, fraction: float, value: float) -> None:
    lanes[0, np.uintp(lane)] += fraction * value
    lanes[1, np.uintp(lane)] -= value


@kernel
def weigh(
    before: Array, after: tuple, legs: tuple, crossings: Array, work: tuple, weights: Array
) -> None:
    """Write the light that reaches each pixel and leaves it, as ``[view, detector, row, column]``.

    `after` has the rows of either axis. The second legs are ``[view, detector, direction]``, and
    are averaged over the directions. The rows are written in the order of their `crossings`.
    """
    (firsts, seconds), (ranks, lanes, strip, depths, total) = legs, work
    height, width, directions = weights.shape[2], weights.shape[3], seconds.shape[2]
    share = lanes.dtype.type(1 / directions)
    for at in range(seconds.size):
        (view, detector), turn = divmod(at // directions, seconds.shape[1]), at % directions
        first, second, count = firsts[view], seconds[view, detector, turn], 0
        for place in crossings[view]:
            put(ranks, place["index"], count)
            count += place["index"] < height
        mu, light = after[second["axis"]], weights[view, detector]
        step, is_across = mu.shape[1] - WIDTH, second["axis"] != first["axis"]
        for k in range(len(mu)):
            row, places, shares = _enter_row(mu, second, k, len(mu), lanes)
            for j in range(0, step - WIDTH, WIDTH):
                simd.store(depths, row * step + j, _depths(mu, lanes, places, shares, j))
        for k in range(height):
            row, places, shares = _enter_row(before, first, k, height, lanes)
            if is_across and (k == 0 or row % WIDTH == (WIDTH - 1 if first["exit"] else 0)):
                for j in range(0, width, WIDTH):
                    start = j * step + row // WIDTH * WIDTH
                    simd.turn(depths, start, step, strip, j, strip.shape[1])
            line, to = strip[row % WIDTH] if is_across else depths[row * step :], ranks[row] * width
            for j in range(0, width, WIDTH):
                depth = simd.load(line, j) + _depths(before, lanes, places, shares, j)
                lit = simd.halved(depth, light)
                if turn:
                    lit += simd.load(total, to + j)
                if turn < directions - 1:
                    simd.store(total, to + j, lit)
                else:
                    simd.store(light, to + j, share * lit if turn else lit)


@helper
def _enter_row(mu: Array, leg: np.record, k: int, count: int, lanes: Array) -> tuple:
    """Return the k-th row from the edge, and the offsets and factors that `_depths` needs there.

    The two rows of `lanes` take turns to hold the depth of the lane that is nearest to each pixel.
    They, and the rows of `mu`, have a vector of zeros at either end.
    """
    for j in range(0, lanes.size * (k == 0), WIDTH):
        simd.take(lanes, j)
    row = count - 1 - k if leg["exit"] else k
    step = 1 - 2 * (leg["exit"] > 0)
    real = lanes.dtype.type
    place, last = leg["slope"] * (leg["exit"] - row), leg["slope"] * (leg["exit"] - row + step)
    t, move = abs(place - np.rint(place)), int(np.rint(place) - np.rint(last))
    side, beside = 1 if place > np.rint(place) else -1, real(leg["length"] * t)
    for j in (WIDTH - 1, mu.shape[1] - WIDTH):
        lanes[k % 2, j] = lanes[1 - k % 2, j + move] + beside * mu[row, j - side]
    size, length = lanes.shape[1], real(leg["length"])
    old, new = (1 - k % 2) * size + WIDTH + move, k % 2 * size + WIDTH
    places = row * mu.shape[1] + WIDTH, old, new, side
    parabola = real(1 - t * t), real(t * (t + 1) / 2), real(t * (t - 1) / 2)
    return row, places, (*parabola, real(0.5) * length, length - beside, beside)


@inlined
def _depths(mu: Array, lanes: Array, places: tuple, shares: tuple, j: int) -> Any:
    """Return the depths of a vector of pixels, and add those pixels to the lanes."""
    start, old, new, side = places
    own, nearest = simd.load(mu, start + j), simd.load(lanes, old + j)
    second, third = simd.load(lanes, old + j + side), simd.load(lanes, old + j - side)
    crossed = nearest + shares[4] * own + shares[5] * simd.load(mu, start + j - side)
    simd.store(lanes, new + j, crossed)
    # A straight line would blur the shadows, and an unbounded parabola would ring beside them.
    parabola = shares[0] * nearest + shares[1] * second + shares[2] * third
    return most(parabola, least(nearest, second)) + shares[3] * own
