"""The compiled steps of total variation, on images held as ``[slice, x, y]``."""

import numpy as np

from ..._core.arrays import Array
from ..._core.jit import inlined, kernel


@kernel
def descend(
    target: Array, dual: Array, bounds: Array, rates: Array, first: int, last: int, image: Array
) -> None:
    """Set rows [first, last) of ``image = clip(target - gradient.T @ dual)``.

    `dual` is ``[axis, slice, x, y]``, with a zero before the start of each axis. `rates` are the
    inverse sides of a pixel.
    """
    width, in_z, in_x, in_y = image.shape[2], rates[0], rates[1], rates[2]
    for z in range(len(image)):
        for x in range(first, last):
            out, source = image[z, x], target[z, x]
            here, before, along = dual[0, z + 1, x + 1], dual[0, z + 1, x], dual[1, z + 1, x + 1]
            layer = min(z, bounds.shape[1] - 1)
            low, high = bounds[0, layer, x], bounds[1, layer, x]
            for y in range(width):
                flow = in_x * (here[y + 1] - before[y + 1]) + in_y * (along[y + 1] - along[y])
                out[y] = source[y] + flow
            if len(dual) == 3:
                here, before = dual[2, z + 1, x + 1], dual[2, z, x + 1]
                for y in range(width):
                    out[y] += in_z * (here[y + 1] - before[y + 1])
            for y in range(width):
                out[y] = min(max(out[y], low[y]), high[y])


@kernel
def ascend(
    image: Array,
    dual: Array,
    view: Array,
    rates: Array,
    limit: float,
    first: int,
    last: int,
    along: Array,
) -> None:
    """Add ``rates * differences`` to rows [first, last) of `dual`, and cut its length to `limit`.

    Only pixels that are both in `view` are compared. `along` is a row of zeros to work in.
    """
    slices, height, width = image.shape
    in_z, in_x, in_y = rates[0], rates[1], rates[2]
    for z in range(slices):
        for x in range(first, last):
            below = min(x + 1, height - 1)
            row, next_row, seen, next_seen = image[z, x], image[z, below], view[x], view[below]
            p, q = dual[0, z + 1, x + 1, 1:], dual[1, z + 1, x + 1, 1:]
            for y in range(width - 1):
                along[y] = q[y] + in_y * seen[y] * seen[y + 1] * (row[y + 1] - row[y])
            if len(dual) == 2:
                for y in range(width):
                    across = p[y] + in_x * seen[y] * next_seen[y] * (next_row[y] - row[y])
                    cut = _cut(across * across + along[y] * along[y], limit)
                    p[y], q[y] = cut * across, cut * along[y]
            else:
                r, next_slice = dual[2, z + 1, x + 1, 1:], image[min(z + 1, slices - 1), x]
                for y in range(width):
                    across = p[y] + in_x * seen[y] * next_seen[y] * (next_row[y] - row[y])
                    through = r[y] + in_z * seen[y] * (next_slice[y] - row[y])
                    cut = _cut(across * across + along[y] * along[y] + through * through, limit)
                    p[y], q[y], r[y] = cut * across, cut * along[y], cut * through


@inlined
def _cut(square: float, limit: float) -> float:
    return limit / max(np.sqrt(square), limit)


@kernel
def give_slack(
    weights: Array, force: Array, slack: Array, excess: Array, step: float, relaxation: float
) -> None:
    """Let rays of weight below 1 move away from their data, at a price, and add that to `excess`.

    Weights in the operator itself would undo the ramp filter's work.
    """
    one = np.float32(1)
    for i in range(slack.size):
        free = one - weights[i]
        moved = free * (slack[i] - step * force[i]) / (free + step * weights[i]) - slack[i]
        excess[i] += slack[i] + moved + moved
        slack[i] += relaxation * moved


@kernel
def relax(values: Array, latest: Array, relaxation: float) -> None:
    """Move `values` towards `latest`, and past it if `relaxation` is above 1."""
    for i in range(values.size):
        values[i] += relaxation * (latest[i] - values[i])


def length(array: Array) -> float:
    """Return the Euclidean norm of scaled values, to single precision."""
    return float(np.sqrt(np.einsum("i,i", array.ravel(), array.ravel())))
