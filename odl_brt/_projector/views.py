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
from .._core.simd import TILE, WIDTH, least, most

# For each row of a view, and then each beam: its first lane, and the fraction that it is sorted by.
CROSSING = np.dtype([("lane", np.int64), ("fraction", float)])
# A direction to the edge: the axis that it runs down, the row at which it leaves, the columns that
# it passes in a row, and its length in a row over ln 2.
LEG = np.dtype([("axis", np.int64), ("exit", np.int64), ("slope", float), ("length", float)])


@kernel
def project(
    images: Array, weights: Array, views: Array, rays: tuple, lanes: Array, data: Array
) -> None:
    """Write ``data[image, detector, view, beam]``. The rows of `weights` are in sorted order."""
    crossings, orders, lengths = rays
    height, width, real = images.shape[1], images.shape[2], lanes.dtype.type
    for at in range(views.size * data.shape[1] * len(images)):
        (own, detector), plane = divmod(at // len(images), data.shape[1]), at % len(images)
        light, image = weights[own % len(weights), detector], images[plane]
        target, places, read = data[plane, detector, views[own]], crossings[own], 0
        for index in orders[own]:
            lane, fraction = places[index]["lane"], real(places[index]["fraction"])
            if index < height:
                for j in range(0, width, WIDTH):
                    lit = simd.load(image, index * width + j) * simd.load(light, read + j)
                    simd.accumulate(lanes, lane + j, lit)
                    simd.accumulate(lanes, lanes.shape[1] + lane + j, fraction * lit)
                read += width
            else:
                bend = _gap(lanes, lane, fraction) + _gap(lanes, lane + 2, fraction)
                target[index - height] = bend - real(2) * _gap(lanes, lane + 1, fraction)
        for beam in range(target.size):
            lane, fraction = places[height + beam]["lane"], real(places[height + beam]["fraction"])
            slope = _gap(lanes, lane + 1, fraction) - _gap(lanes, lane + 2, fraction)
            target[beam] = real(lengths[own]) * (target[beam] + lanes[0, lane + 1] + slope)
        for j in range(0, lanes.size, WIDTH):
            simd.take(lanes, j)


@kernel
def backproject(
    images: Array, weights: Array, views: Array, rays: tuple, lanes: Array, data: Array
) -> None:
    """Add the transpose of `project` to `images`."""
    crossings, orders, lengths = rays
    height, width, real = images.shape[1], images.shape[2], lanes.dtype.type
    for at in range(views.size * data.shape[1] * len(images)):
        (own, detector), plane = divmod(at // len(images), data.shape[1]), at % len(images)
        light, image = weights[own % len(weights), detector], images[plane]
        source, places, read = data[plane, detector, views[own]], crossings[own], 0
        for beam in range(source.size):
            lane, fraction = places[height + beam]["lane"], real(places[height + beam]["fraction"])
            value = real(lengths[own]) * source[beam]
            lanes[0, lane + 1] += value
            _add_gap(lanes, lane, fraction, value)
            _add_gap(lanes, lane + 1, fraction, -value)
        for index in orders[own]:
            lane, fraction = places[index]["lane"], real(places[index]["fraction"])
            if index < height:
                for j in range(0, width, WIDTH):
                    rise = fraction * simd.load(lanes, lanes.shape[1] + lane + j)
                    lit = (simd.load(lanes, lane + j) + rise) * simd.load(light, read + j)
                    simd.accumulate(image, index * width + j, lit)
                read += width
            else:
                value = real(lengths[own]) * source[index - height]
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
    before: Array, after: tuple, legs: tuple, ranks: Array, work: tuple, weights: Array
) -> None:
    """Write the light that reaches each pixel and leaves it, as ``[view, detector, row, column]``.

    `after` has the rows of either axis. The second legs are ``[view, detector, direction]``, and
    are averaged over the directions. Row i of a view goes to ``ranks[view, i]``.
    """
    (firsts, seconds), (lanes, strip, depths, total) = legs, work
    height, width, directions = weights.shape[2], weights.shape[3], seconds.shape[2]
    share = lanes.dtype.type(1 / directions)
    for at in range(seconds.size):
        (view, detector), turn = divmod(at // directions, seconds.shape[1]), at % directions
        first, second = firsts[view], seconds[view, detector, turn]
        mu = after[second["axis"]]
        light = weights[view, detector]
        is_across = second["axis"] != first["axis"]
        for k in range(len(mu)):
            row, places, shares = _enter_row(mu, second, k, len(mu), lanes)
            line = strip[row % WIDTH] if is_across else depths[row]
            for j in range(0, mu.shape[1] - 2 * WIDTH, WIDTH):
                simd.store(line, j, _depths(mu, lanes, places, shares, j))
            for i in range(0, len(depths) * (is_across and k % WIDTH == WIDTH - 1), TILE):
                for j in range(0, WIDTH, TILE):
                    to = i * depths.shape[1] + row // WIDTH * WIDTH + j
                    step = strip.shape[1]
                    simd.turn(strip, j * step + i, step, depths, to, depths.shape[1])
        for k in range(height):
            row, places, shares = _enter_row(before, first, k, height, lanes)
            line, to = depths[row], ranks[view, row] * width
            for j in range(0, width, WIDTH):
                simd.accumulate(line, j, _depths(before, lanes, places, shares, j))
            # As one loop, these two would be too long a chain for the processor to overlap.
            for j in range(0, width, WIDTH):
                lit = simd.halved(simd.load(line, j))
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
