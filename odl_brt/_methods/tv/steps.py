"""The compiled steps of total variation, on images held as ``[slice, x, y]``."""

import numpy as np

from ..._core.arrays import Array
from ..._core.jit import kernel
from ..._core.simd import least, most


@kernel
def descend(
    goal: Array,
    flows: tuple,
    through: Array | None,
    bounds: Array,
    rates: Array,
    image: Array,
    band: tuple,
) -> None:
    """Set a band of rows of ``image = clip(goal - gradient.T @ dual)``.

    The dual's parts are the `flows` in x and y, and the flow `through` the slices, if there are
    several. Each has a zero before the start of each axis. `rates` are a pixel's inverse sides.
    """
    width, in_z, in_x, in_y = image.shape[2], rates[0], rates[1], rates[2]
    for z in range(len(image)):
        for x in range(band[0], band[1]):
            out, source, layer = image[z, x], goal[z, x], least(z, bounds.shape[1] - 1)
            here, before, along = flows[0][z + 1, x + 1], flows[0][z + 1, x], flows[1][z + 1, x + 1]
            low, high = bounds[0, layer, x], bounds[1, layer, x]
            if through is not None:
                above, below = through[z + 1, x + 1], through[z, x + 1]
            for y in range(width):
                flow = in_x * (here[y + 1] - before[y + 1]) + in_y * (along[y + 1] - along[y])
                if through is not None:
                    flow += in_z * (above[y + 1] - below[y + 1])
                out[y] = least(most(source[y] + flow, low[y]), high[y])


@kernel
def ascend(
    image: Array,
    flows: tuple,
    through: Array | None,
    view: Array,
    rates: Array,
    limit: float,
    band: tuple,
) -> None:
    """Add ``rates * differences`` to a band of rows of the dual, and cut its length to `limit`.

    Only pixels that are both in `view` are compared. The band brings a row of zeros to work in.
    """
    (slices, height, width), (first, last, along) = image.shape, band
    in_z, in_x, in_y = rates[0], rates[1], rates[2]
    for z in range(slices):
        for x in range(first, last):
            below = least(x + 1, height - 1)
            row, next_row, seen, next_seen = image[z, x], image[z, below], view[x], view[below]
            p, q = flows[0][z + 1, x + 1], flows[1][z + 1, x + 1]
            if through is not None:
                r, next_slice = through[z + 1, x + 1], image[least(z + 1, slices - 1), x]
            for y in range(width - 1):
                along[y] = q[y + 1] + in_y * seen[y] * seen[y + 1] * (row[y + 1] - row[y])
            for y in range(width):
                across = p[y + 1] + in_x * seen[y] * next_seen[y] * (next_row[y] - row[y])
                square = across * across + along[y] * along[y]
                if through is not None:
                    deep = r[y + 1] + in_z * seen[y] * (next_slice[y] - row[y])
                    square += deep * deep
                cut = limit / most(np.sqrt(square), limit)
                p[y + 1], q[y + 1] = cut * across, cut * along[y]
                if through is not None:
                    r[y + 1] = cut * deep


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
