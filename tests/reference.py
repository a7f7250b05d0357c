"""A plain projector, ray by ray, that shares no code with the tuned one."""

import math

import numpy as np


def project(space, geometry, image):
    rays = np.zeros((geometry.scatter_angles.size, *geometry.shape[-2:]))
    for detector, source, vertex in np.ndindex(rays.shape):
        theta, beta = geometry.scatter_angles[detector], geometry.source_angles[source]
        t = geometry.vertex_positions[vertex]
        start = t * _unit(beta)
        second = t * math.cos(theta) + math.sqrt(geometry.radius**2 - (t * math.sin(theta)) ** 2)
        rays[detector, source, vertex] = _leg(
            space, image, start, _unit(beta), geometry.radius - t
        ) + _leg(space, image, start, -_unit(beta + theta), second)
    return rays.reshape(geometry.shape)


def _unit(angle):
    return np.array([math.cos(angle), math.sin(angle)])


def _leg(space, image, start, direction, length):
    """Sum, over the rows that a leg crosses, its length in the row times the value there."""
    centre, start = ((point - space.min_pt) / space.cell_sides for point in (0, start))
    step = direction / space.cell_sides
    if abs(step[1]) > abs(step[0]):
        image, centre, start, step = image.T, centre[::-1], start[::-1], step[::-1]
    slope, columns = step[1] / step[0], np.arange(image.shape[1]) + 0.5

    # The leg is a blend of the two lanes beside it, which lie a quarter of a column apart.
    lane, share = divmod(4 * (start[1] - centre[1] - slope * (start[0] - centre[0])), 1)
    low, high = _inside(start[1], step[1], 0, image.shape[1], 0, length)
    total = 0.0
    for row, values in enumerate(image):
        enters, leaves = _inside(start[0], step[0], row, row + 1, low, high)
        crossing = centre[1] + slope * (row + 0.5 - centre[0]) + np.array([lane, lane + 1]) / 4
        total += max(leaves - enters, 0) * np.interp(crossing, columns, values) @ [1 - share, share]
    return total


def _inside(start, step, low, high, first, last):
    """Narrow [first, last] to where ``start + s * step`` lies in [low, high]."""
    ends = sorted((edge - start) / (step or 1e-30) for edge in (low, high))
    return max(first, ends[0]), min(last, ends[1])
