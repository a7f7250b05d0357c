"""Rays of finite width as a few thin ones, and the weights that mix them.

The vertex of a wide ray is spread by a Gaussian. The round part of that is the same for all rays,
so it becomes a blur of the image. What is left across the beam takes a few thin rays side by side.
What is left along it takes, on a grid, only a mean over neighbouring vertices.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse
import scipy.special

from .._core.arrays import Array
from .._geometry.layout import Layout
from .._geometry.legs import Box, Legs

# A Gaussian is cut off at this many deviations.
REACH = 3.5
# Thin rays side by side reach this many deviations.
_NODES_REACH = 2.7
# They lie at most this many pixels apart, or this many deviations of the round blur.
_PIXELS_APART, _BLURS_APART = 1.4, 1.8
# A spread is short if it is at most this many times the round blur, as for 45 degrees.
_SHORT = 2.5
# A spread of less than this share of a pixel changes nothing that can be measured.
_NEGLIGIBLE = 0.02
# The width of a mean over vertices is corrected for their spacing in this many steps.
_CORRECTIONS = 3

Matrix: TypeAlias = scipy.sparse.csr_array


class Spread(NamedTuple):
    """The mixing matrices are ``[thin grid][detector]``, each from thin vertices to wide ones."""

    blur: float  # the deviation of the round blur
    thin: list[Layout]
    mixing: list[list[Matrix]]


def spread_of_grid(layout: Layout, pixel: float) -> Spread:
    """Return how to make the rays of a disc or a slab, for an image of such pixels."""
    angles = layout.angles.ravel()
    blur = round_blur(layout.widths.principal_variances(angles)[0], pixel)
    across, along, mixed = layout.widths.covariance(angles)
    deviation = math.sqrt(max(across[0] - blur**2, 0))
    whole = math.sqrt(max(layout.widths.principal_variances(angles)[1].max() - blur**2, 0))
    is_short = deviation <= blur and whole <= _SHORT * blur
    offsets, shares = nodes(deviation, blur, pixel, is_short=is_short)
    # Once the beam has moved, the vertex is expected this much further along it.
    slopes = mixed / (shares @ offsets**2) if offsets.size > 1 else 0 * mixed
    deviations = np.sqrt(np.maximum(along - blur**2 - slopes * mixed, 0))
    reach = np.max(np.abs(slopes) * offsets.max() + REACH * deviations)
    vertices = thin_places(layout.vertices, min(reach, 4 * max(layout.half_sides)), pixel)
    thin, mixing = [], []
    for offset, share in zip(offsets.tolist(), shares, strict=True):
        thin.append(replace(layout.moved_across(offset, REACH * blur), vertices=vertices))
        shifts = layout.sense * slopes * offset
        means = zip(shifts, deviations, strict=True)
        mixing.append([share * means_round(layout.vertices + s, d, vertices) for s, d in means])
    return Spread(blur, thin, mixing)


def spread_of_legs(legs: Legs, box: Box, pixel: float) -> tuple[float, Legs]:
    """Return the round blur, and readings of more legs that do the rest."""
    angles = legs.scatter_angles().reshape(legs.shape)
    least, largest = legs.widths.principal_variances(angles)
    blur = round_blur(least, pixel)
    across, along, mixed = legs.widths.covariance(angles)
    turn = np.exp(0.5j * np.arctan2(2 * mixed, along - across))
    longest = legs.to_sources().reshape(legs.shape) * turn
    major = longest * np.sqrt(np.maximum(largest - blur**2, 0))
    minor = 1j * longest * np.sqrt(np.maximum(least - blur**2, 0))
    # A leg that reaches the edge of the image must take in what the blur spreads beyond that.
    is_cut = legs.spans(box)[1] < (1 - 1e-9) * np.abs(legs.ends - legs.starts)
    is_cut |= _is_near_the_edge(legs.ends, box, 1e-6 * pixel)
    longer = replace(legs, ends=legs.ends + is_cut * abs(box[1] - box[0]) * legs.directions())
    starts, ends, weights = [], [], []
    for first, first_share in zip(*_unit_nodes(major, legs, blur, pixel), strict=True):
        for second, share in zip(*_unit_nodes(minor, legs, blur, pixel), strict=True):
            thin = longer.moved(first * major + second * minor)
            starts.append(thin.starts)
            ends.append(thin.ends)
            weights.append(np.broadcast_to(first_share * share * legs.weights, legs.starts.shape))
    arrays = (np.concatenate(own, axis=-1) for own in (starts, ends, weights))
    return blur, Legs(*arrays, legs.decay)  # type: ignore[call-arg, arg-type]


def _is_near_the_edge(points: Array, box: Box, distance: float) -> Array:
    offsets, half = points - sum(box) / 2, (box[1] - box[0]) / 2
    return (
        np.maximum(np.abs(offsets.real) - half.real, np.abs(offsets.imag) - half.imag) > -distance
    )


def _unit_nodes(moves: Array, legs: Legs, blur: float, pixel: float) -> tuple[Array, Array]:
    """Return the factors on moves of one deviation, and their shares."""
    # A move across a leg must be followed closely. Along it, the reading changes smoothly.
    across = float(np.abs((moves[..., None] / legs.directions()).imag).max())
    is_short = across <= blur and np.abs(moves).max() <= _SHORT * blur
    offsets, shares = nodes(across, blur, pixel, is_short=is_short)
    return offsets / (across or 1), shares


def round_blur(least_variances: Array, pixel: float) -> float:
    """Return the deviation of the blur that all rays share."""
    blur = math.sqrt(least_variances.min())
    return blur if blur > _NEGLIGIBLE * pixel else 0.0


def nodes(deviation: float, blur: float, pixel: float, *, is_short: bool) -> tuple[Array, Array]:
    """Return offsets and shares that have a Gaussian's variance, and are smooth after the blur.

    If the whole spread `is_short` beside the blur, that hides its shape, and two offsets will do.
    """
    if deviation <= _NEGLIGIBLE * pixel:
        return np.zeros(1), np.ones(1)
    if is_short:
        return deviation * np.array([-1.0, 1.0]), np.full(2, 0.5)
    each_side = math.ceil(
        _NODES_REACH * deviation / max(_PIXELS_APART * pixel, _BLURS_APART * blur)
    )
    if each_side == 1 or deviation <= blur:  # the rule of Gauss and Hermite
        return deviation * math.sqrt(3) * np.array([-1.0, 0.0, 1.0]), np.array([1, 4, 1]) / 6
    offsets = np.linspace(-_NODES_REACH, _NODES_REACH, 2 * each_side + 1)
    shares = scipy.special.softmax(-(offsets**2) / 2)
    return deviation * offsets / math.sqrt(shares @ offsets**2), shares


def thin_places(places: Array, reach: float, step: float) -> Array:
    """Return these places, and others between and beyond them as far as they reach."""
    count = math.ceil(reach / step)
    beyond = step * np.arange(1, count + 1)
    found = [places[0] - beyond[::-1], places, places[-1] + beyond]
    for low, high in pairwise(places.tolist()):
        if high - low > 2 * (count + 1) * step:
            found += [low + beyond, high - beyond]
        elif high - low > 1.01 * step:
            found.append(np.linspace(low, high, math.ceil((high - low) / step) + 1)[1:-1])
    return np.unique(np.concatenate(found))


def means_round(centres: Array, deviation: float, places: Array) -> Matrix:
    """Return the matrix that takes Gaussian means of values, which are linear between `places`."""
    if places.size == 1:
        return Matrix(np.ones((centres.size, 1)))
    first = np.maximum(np.searchsorted(places, centres - REACH * deviation, "right") - 1, 0)
    last = np.minimum(np.searchsorted(places, centres + REACH * deviation), places.size - 1)
    count = min(max((last - first).max() + 1, 2), places.size)
    columns = np.minimum(first, places.size - count)[:, None] + np.arange(count)
    offsets = places[columns] - centres[:, None]
    # The interpolation has a variance of its own, so the Gaussian is narrowed to allow for it.
    own = np.full((centres.size, 1), deviation**2)
    for _ in range(_CORRECTIONS):
        found = np.sum(_hat_shares(offsets, np.sqrt(own)) * offsets**2, axis=1, keepdims=True)
        own = np.maximum(own + deviation**2 - found, 0)
    shares = _hat_shares(offsets, np.sqrt(own))
    starts = count * np.arange(centres.size + 1)
    matrix = Matrix((shares.ravel(), columns.ravel(), starts), (centres.size, places.size))
    matrix.eliminate_zeros()
    return matrix


def _hat_shares(offsets: Array, deviations: Array) -> Array:
    """Return a centred Gaussian's integral against the hat function of each offset in a row."""
    deviations = np.maximum(deviations, 1e-9 * np.ptp(offsets, axis=1, keepdims=True))
    scaled = offsets / deviations
    bell = np.exp(-(scaled**2) / 2) / math.sqrt(2 * np.pi)
    ramps = offsets * scipy.special.ndtr(scaled) + deviations * bell
    below = np.diff(ramps, axis=1) / np.diff(offsets, axis=1)
    shares = np.diff(below, axis=1, prepend=0, append=1)
    shares = np.where(shares > 1e-6, shares, 0)
    return shares / shares.sum(axis=1, keepdims=True)
