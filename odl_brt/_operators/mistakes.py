"""The ways in which scans are often described wrongly."""

from functools import partial
from itertools import combinations

import numpy as np
import scipy.ndimage

from .._core.arrays import Array
from .._core.messages import arg
from .instrument import Mistake


def broken_ray_orders(detectors: int) -> list[Mistake]:
    """Return the other orders of the data: each change on its own, and then together."""
    check = "Check {}.".format
    changes = [
        Mistake(
            "sources_reversed",
            "with the scatter angle negated, or else with the sources reversed (these two differ "
            "only by a mirror image)",
            check(f"the sign of {arg('scatter_angle')} and the direction of {arg('sources')}"),
            partial(np.flip, axis=1),
            is_subtle=True,
        ),
        Mistake(
            "vertices_reversed",
            "with the vertices reversed",
            check(f"the direction of {arg('vertices')}"),
            partial(np.flip, axis=2),
        ),
        Mistake(
            "transposed",
            "transposed",
            check(f"which axis holds the sources ({arg('rows')} for a file)"),
            _transposed,
        ),
    ]
    several = [together(*some) for count in (2, 3) for some in combinations(changes[::-1], count)]
    return [*changes, *swapped_detectors(detectors), *several]


def swapped_detectors(count: int) -> list[Mistake]:
    """Return the orders in which two detectors have changed places, or all have moved by one."""
    orders = [
        [*range(i), j, *range(i + 1, j), i, *range(j + 1, count)]
        for i, j in combinations(range(count), 2)
        if j in (i + 1, count - 1 - i)
    ]
    orders += [np.roll(range(count), step).tolist() for step in (1, -1) if count > 2]
    seen = "with the detectors swapped, in the order {}".format
    remedy = f"Check the order of {arg('scatter_angle')}."
    swaps = [(order, partial(np.take, indices=order, axis=0)) for order in orders]
    return [Mistake("detectors_swapped", seen(order), remedy, swap) for order, swap in swaps]


def beam_orders() -> list[Mistake]:
    """Return the other orders of the views and the beams of a turning stage."""
    flip = "Reverse the data along the {}.".format
    seen = "with the views reversed, as when the stage turns the other way"
    backwards = Mistake("views_reversed", seen, flip("views"), partial(np.flip, axis=1))
    seen = "with each view mirrored"
    mirrored = Mistake("mirrored", seen, flip("beams"), partial(np.flip, axis=2))
    seen = "with every other view mirrored, as in a snake scan"
    remedy = "Reverse views {}, {}, {} and so on along the beams.".format
    snakes = [Mistake("snake", seen, remedy(k, k + 2, k + 4), partial(_snaked, k)) for k in (1, 0)]
    return [backwards, mirrored, *snakes, together(backwards, mirrored)]


def together(*mistakes: Mistake) -> Mistake:
    """Return the mistake that consists of several changes of order."""

    def reorder(values: Array) -> Array:
        for mistake in mistakes:
            values = mistake.reorder(values)
        return values

    seen, remedies = ([getattr(item, part) for item in mistakes] for part in ("seen", "remedy"))
    return Mistake(mistakes[0].code, " and ".join(seen), " ".join(remedies), reorder)


def _transposed(values: Array) -> Array:
    """Swap the sources and the vertices, but keep the number of each."""
    factors = 1, values.shape[1] / values.shape[2], values.shape[2] / values.shape[1]
    return scipy.ndimage.zoom(values.swapaxes(1, 2), factors, None, 1, "nearest", grid_mode=True)


def _snaked(first: int, values: Array) -> Array:
    backwards = np.arange(values.shape[1]) % 2 == first
    return np.where(backwards[:, None], values[..., ::-1], values)
