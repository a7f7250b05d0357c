"""The kernels for legs that are not parallel. Each marches through the image by Joseph's method.

A leg runs down the axis along which it passes pixels faster, and is interpolated linearly in each
row. Its place in the padded rows is one fixed-point number: the flat index of the pixel before it,
and the fraction towards the next. A step to the next row is then a single, exact addition.

The first and the last row are crossed only in part, and have places and weights of their own. All
weights are exact integrals of the moment and the decay. The full rows are taken in strips, each for
many legs in turn, so that the image is read from the cache.
"""

import math

import numpy as np

from .._core.arrays import Array
from .._core.jit import helper, inlined, kernel
from .._core.simd import get, least, most, put

# Each row repeats its end values this many times. That also keeps rows of 2 ** n pixels from
# falling on the same few sets of the cache.
MARGIN = 8
ROWS_PER_STRIP = 128
FRACTION_BITS = 32
_ONE, _MASK = float(2**FRACTION_BITS), 2**FRACTION_BITS - 1
# A leg along a side of the image is inside it, though rounding may move it by this many pixels.
_ON_THE_SIDE = 1e-9
# Below this decay over a row, a series takes the place of a formula that would cancel.
_SLIGHT_DECAY, _TERMS = 0.25, 12

# The k-th of `count` full rows is row ``first + sense * k``, crossed at ``place + step * k``.
# Its weight is ``exp(-rate * k) * (constant + linear * k + square * k ** 2)``.
MARCH = np.dtype(
    [(name, np.int64) for name in ("reading", "axis", "first", "sense", "count", "place", "step")]
    + [(name, float) for name in ("rate", "constant", "linear", "square")]
    + [(name, np.int64) for name in ("entry_row", "entry_place", "exit_row", "exit_place")]
    + [(name, float) for name in ("entry_weight", "exit_weight")]
)


@kernel
def plan(legs: tuple, frame: tuple, first: int, last: int, only: int, marches: Array) -> int:
    """Plan those of a range of legs that meet the box, and return their number.

    `legs` has flat arrays of starts, ends, weights and decays, the moment and the number of legs to
    a reading. `frame` has the pixels' corner, sides and shape, and the box. If `only` is not
    negative, legs that run down the other axis are left out.
    """
    starts, ends, weights, decays, moment, per_reading = legs
    (corner_x, corner_y), (side_x, side_y), (in_x, in_y), (left, bottom, right, top) = frame
    over_x, over_y, count = 1 / side_x, 1 / side_y, 0
    for at in range(first, last):
        start, way = starts[at], ends[at] - starts[at]
        axis = 1 if abs(way.imag * over_y) > abs(way.real * over_x) else 0
        weight = get(weights, least(at, weights.size - 1))
        if only == 1 - axis or weight == 0 or (way.real == 0 and way.imag == 0):
            continue
        # From here on, lengths are in pixels: u is along the march, and v across it.
        u, v = (start.real - corner_x) * over_x, (start.imag - corner_y) * over_y
        along, across = way.real * over_x, way.imag * over_y
        box_u, box_v = (left, right), (bottom, top)
        rows, columns = in_x, in_y
        if axis:
            u, v, along, across = v, u, across, along
            box_u, box_v, rows, columns = box_v, box_u, columns, rows
        low, high = _clipped(u, v, along, across, box_u, box_v)
        if not low < high:
            continue
        march, per_row = marches[count], 1 / abs(along)
        march["reading"], march["axis"] = at // per_reading, axis
        length = math.sqrt(way.real * way.real + way.imag * way.imag) * per_row
        decay = get(decays, least(at, decays.size - 1))
        line = u, v, across / along, rows, columns + 2 * MARGIN
        _fill(march, line, low, high, 1 if along > 0 else -1, (weight, decay, moment, length))
        count += 1
    return count


@helper
def _clipped(u: float, v: float, along: float, across: float, box_u: tuple, box_v: tuple) -> tuple:
    """Return the range of u in which a leg lies in the box."""
    low, high = most(least(u, u + along), box_u[0]), least(most(u, u + along), box_u[1])
    below, above = box_v[0] - _ON_THE_SIDE - v, box_v[1] + _ON_THE_SIDE - v
    if across == 0:
        return (low, high) if below <= 0 <= above else (0.0, 0.0)
    one, other = u + below * (along / across), u + above * (along / across)
    return most(low, least(one, other)), least(high, most(one, other))


@helper
def _fill(march: np.record, line: tuple, low: float, high: float, sense: int, law: tuple) -> None:
    """Describe the march from `low` to `high`, or back. `law` ends with the length of a row."""
    (u, _, slope, rows, width), (weight, decay, moment, length) = line, law
    lowest = least(int(low), rows - 1)
    highest = most(least(math.ceil(high) - 1, rows - 1), lowest)
    entry, exit_ = (low, high) if sense > 0 else (high, low)
    entry_row, exit_row = (lowest, highest) if sense > 0 else (highest, lowest)
    # The leg leaves its first row here, and enters its last row there.
    here = exit_ if lowest == highest else float(entry_row + (sense > 0))
    there = exit_ if lowest == highest else float(exit_row + (sense < 0))
    march["entry_row"], march["exit_row"] = entry_row, exit_row
    march["entry_place"] = _place(line, entry_row, (entry + here) / 2)
    march["exit_place"] = _place(line, exit_row, (there + exit_) / 2)
    march["first"], march["sense"] = entry_row + sense, sense
    march["count"] = most(highest - lowest - 1, 0)
    march["place"] = _place(line, entry_row + sense, here + sense / 2)
    march["step"] = sense * ((width << FRACTION_BITS) + int(slope * _ONE))
    march["rate"] = decay * length
    to_entry, to_here, to_there = abs(entry - u), abs(here - u), abs(there - u)
    entering = _weights(to_entry * length, abs(here - entry) * length, decay, moment)[0]
    leaving = _weights(to_there * length, abs(exit_ - there) * length, decay, moment)[0]
    march["entry_weight"], march["exit_weight"] = weight * entering, weight * leaving
    constant, linear, square = _weights(to_here * length, length, decay, moment)
    march["constant"], march["linear"] = weight * constant, weight * linear
    march["square"] = weight * square


@inlined
def _place(line: tuple, row: int, at: float) -> int:
    u, v, slope, _, width = line
    column = v + slope * (at - u) + (MARGIN - 0.5)
    return ((row * width) << FRACTION_BITS) + int(column * _ONE)


@helper
def _weights(start: float, length: float, decay: float, moment: int) -> tuple:
    """Integrate ``r ** moment * exp(-decay * r)`` over a length from ``start + k * length``.

    Return the factors on 1, k and k ** 2 of the result over ``exp(-decay * length * k)``.
    """
    # These are the integrals of 1, t and t ** 2 times exp(-x t), from 0 to 1.
    x, scale, zeroth, first, second = decay * length, length, 1.0, 1 / 2, 1 / 3
    if decay != 0:
        scale *= math.exp(-decay * start)
        if abs(x) < _SLIGHT_DECAY:
            term = 1.0
            for n in range(1, _TERMS):
                term *= -x * (1 / n)
                zeroth += term * (1 / (n + 1))
                first += term * (1 / (n + 2))
                second += term * (1 / (n + 3))
        else:
            left = math.exp(-x)
            zeroth = (1 - left) / x
            first = (zeroth - left) / x
            second = (2 * first - left) / x
    if moment == 0:
        return scale * zeroth, 0.0, 0.0
    mean = start * zeroth + length * first
    if moment == 1:
        return scale * mean, scale * length * zeroth, 0.0
    mean_square = start * (mean + length * first) + length * length * second
    return scale * mean_square, 2 * scale * length * mean, scale * length * length * zeroth


@kernel
def project(images: tuple, rows: int, marches: Array, plain: bool, readings: Array) -> None:
    """Add the marches to their readings. `images` has the flat, padded rows of either axis.

    `plain` tells that all full rows of a leg have one weight.
    """
    for march in marches:
        image = images[0] if march["axis"] == 0 else images[1]
        ends = march["entry_weight"] * _read(image, march["entry_place"])
        readings[march["reading"]] += ends + march["exit_weight"] * _read(
            image, march["exit_place"]
        )
    for low in range(0, rows, ROWS_PER_STRIP):
        for march in marches:
            begin, stop = _within(march, low, low + ROWS_PER_STRIP)
            if begin >= stop:
                continue
            image = images[0] if march["axis"] == 0 else images[1]
            place, step = march["place"] + begin * march["step"], march["step"]
            if plain:
                total = march["constant"] * _plain_sum(image, place, step, stop - begin)
            else:
                total, ratio = 0.0, math.exp(-march["rate"])
                light = math.exp(-march["rate"] * begin)
                for k in range(begin, stop):
                    total += light * _polynomial(march, k) * _read(image, place)
                    place, light = place + step, light * ratio
            readings[march["reading"]] += total


@helper
def _plain_sum(image: Array, place: int, step: int, count: int) -> float:
    """Add up the rows, in two sums that need not wait for each other."""
    even = odd = image.dtype.type(0)
    for _ in range(count >> 1):
        even += _read(image, place)
        odd += _read(image, place + step)
        place += 2 * step
    if count & 1:
        even += _read(image, place)
    return even + odd


@kernel
def backproject(image: Array, band: tuple, marches: Array, plain: bool, readings: Array) -> None:
    """Add the transpose of `project` to a band of whole strips, for marches down one axis."""
    real = image.dtype.type
    for march in marches:
        value = readings[march["reading"]]
        if band[0] <= march["entry_row"] < band[1]:
            _spread(image, march["entry_place"], real(value * march["entry_weight"]))
        if band[0] <= march["exit_row"] < band[1]:
            _spread(image, march["exit_place"], real(value * march["exit_weight"]))
    for low in range(band[0], band[1], ROWS_PER_STRIP):
        for march in marches:
            begin, stop = _within(march, low, low + ROWS_PER_STRIP)
            if begin >= stop:
                continue
            value = readings[march["reading"]]
            place, step = march["place"] + begin * march["step"], march["step"]
            if plain:
                share = real(value * march["constant"])
                for _ in range(stop - begin):
                    _spread(image, place, share)
                    place += step
            else:
                ratio, light = math.exp(-march["rate"]), value * math.exp(-march["rate"] * begin)
                for k in range(begin, stop):
                    _spread(image, place, real(light * _polynomial(march, k)))
                    place, light = place + step, light * ratio


@inlined
def _within(march: np.record, low: int, high: int) -> tuple:
    """Return the range of k whose rows lie from `low` up to `high`."""
    if march["sense"] > 0:
        begin, stop = low - march["first"], high - march["first"]
    else:
        begin, stop = march["first"] - high + 1, march["first"] - low + 1
    return most(begin, 0), least(stop, march["count"])


@inlined
def _polynomial(march: np.record, k: int) -> float:
    return march["constant"] + k * (march["linear"] + k * march["square"])


@helper
def _read(image: Array, place: int) -> float:
    at, fraction = place >> FRACTION_BITS, _fraction(image, place)
    before = get(image, at)
    return before + fraction * (get(image, at + 1) - before)


@helper
def _spread(image: Array, place: int, value: float) -> None:
    at, beyond = place >> FRACTION_BITS, value * _fraction(image, place)
    put(image, at, get(image, at) + (value - beyond))
    put(image, at + 1, get(image, at + 1) + beyond)


@helper
def _fraction(image: Array, place: int) -> float:
    return image.dtype.type(place & _MASK) * image.dtype.type(1 / _ONE)
