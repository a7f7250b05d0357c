"""Data in another order than the geometry says: transposed, reversed, or with detectors swapped."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, along
from ..._core.messages import arg
from ..._direct.circle import has_modes
from ..._direct.polar import interpolation_matrix
from ..._scan.findings import Finding, Outcome
from ..coarse_model import CoarseModel, Evidence, Resolution
from ..stand_in import SAME_FIT
from ..view import ScanView

# Another order must be likelier by this much for each bin, in twice the log-likelihood.
_FAR_LIKELIER = 0.5
# Or it must turn an image that is this negative into one that is at most that negative.
_NEGATIVE, _NON_NEGATIVE = 0.3, 0.12
# An object is not negative, so an image pays this price for each share of its norm that is, beyond
# the share that ringing explains.
_PRICE, _RINGING = 3.0, 0.05
# Of orders that are nearly as good the simplest is named, so each change costs this much.
_PRICE_OF_A_CHANGE = 0.05
# With one detector only doubled edges betray a wrong sign, and they take a finer model to see.
_CLOSER, _LIKELIER_CLOSE_UP = Resolution(12, 32, 10), 0.3
_MOST_DETECTORS = 6


class _Order(NamedTuple):
    transposed: bool = False
    vertices_reversed: bool = False
    sources_reversed: bool = False
    detectors: tuple[int, ...] = ()

    @property
    def changes(self) -> int:
        return sum(map(bool, self))

    def apply(self, stack: Array) -> Array:
        """Reorder ``[detector, source, vertex, slice]``, and keep its shape."""
        sizes = stack.shape[1:3]
        if self.transposed:
            stack = stack.swapaxes(1, 2)
        for axis, size in enumerate(sizes, 1):
            if stack.shape[axis] != size:
                nodes = np.linspace(0, 1, stack.shape[axis])
                stack = along(axis, interpolation_matrix(np.linspace(0, 1, size), nodes), stack)
        stack = stack[:, :: 1 - 2 * self.sources_reversed, :: 1 - 2 * self.vertices_reversed]
        return stack[list(self.detectors)] if self.detectors else stack


_MIRRORED = _Order(sources_reversed=True)


def order(scan: ScanView) -> Outcome:
    """Try the data in each other order, and see whether one fits far better."""
    if skipped := scan.cannot_judge_geometry():
        return skipped
    tried = {order: _evidence(scan, order) for order in _orders(scan.layout.detectors)}
    best = min(tried, key=lambda it: _cost(scan, tried[it]) + _PRICE_OF_A_CHANGE * it.changes)
    if not _is_far_better(scan, tried[best]):
        best = _MIRRORED
        if tried[best].deviance >= scan.evidence.deviance or not _is_mirrored(scan):
            return None
    if scan.used is None and scan.gain_from(best.apply(scan.stack)) < 1 / SAME_FIT:
        return None
    return None if scan.coarse_model_fails else _finding(best)


def _orders(count: int) -> list[_Order]:
    """Return the other orders, the simplest first."""
    swaps = [
        (*range(i), j, *range(i + 1, j), i, *range(j + 1, count))
        for i, j in combinations(range(min(count, _MOST_DETECTORS)), 2)
    ]
    swaps += [tuple(np.roll(range(count), k).tolist()) for k in (1, -1) if count > 2]
    flips = sorted(product((False, True), repeat=3), key=sum)[1:]
    return [_Order(detectors=swap) for swap in swaps] + [_Order(a, b, c) for a, b, c in flips]


def _evidence(scan: ScanView, order: _Order) -> Evidence:
    used = scan.used
    if used is not None and not order.detectors:  # the gaps move with the data
        used = order.apply(used[None, ..., None].astype(float))[0, ..., 0] > 1 - 1e-9
    return scan.evidence_for(order.apply(scan.stack), used)


def _cost(scan: ScanView, evidence: Evidence) -> float:
    negative = 0 if scan.is_signed else max(evidence.negativity - _RINGING, 0)
    return evidence.deviance + _PRICE * negative


def _is_far_better(scan: ScanView, best: Evidence) -> bool:
    given, saving = scan.evidence, _cost(scan, scan.evidence) - _cost(scan, best)
    likelier = min(given.deviance - best.deviance, saving) > _FAR_LIKELIER
    # Some image fits one detector's data in any order. So a wrong order is reported only if the
    # given one needs negative values.
    unphysical = given.negativity > max(_NON_NEGATIVE, best.negativity)
    if likelier and (scan.is_redundant or scan.is_signed or unphysical):
        return True
    cured = given.negativity > _NEGATIVE and best.negativity < _NON_NEGATIVE
    return cured and not scan.is_signed and saving > 0


def _is_mirrored(scan: ScanView) -> bool:
    if scan.used is not None or not has_modes(scan.geometry):
        return False
    model = CoarseModel(scan.geometry, _CLOSER, scan.instrument.mixing)
    likelihood = model.likelihood(model.layout)
    given, mirrored = (
        likelihood(model.rows(model.reduce(data))).deviance
        for data in (scan.stack, scan.stack[:, ::-1])
    )
    return given - mirrored > _LIKELIER_CLOSE_UP


def _finding(order: _Order) -> Finding:
    words = [
        ("transposed", "transposed", f"which axis holds the sources ({arg('rows')} for a file)"),
        ("vertices_reversed", "with the vertices reversed", f"the direction of {arg('vertices')}"),
        (
            "sources_reversed",
            "with the scatter angle negated, or else with the sources reversed (these two differ "
            "only by a mirror image)",
            f"the sign of {arg('scatter_angle')} and the direction of {arg('sources')}",
        ),
        (
            "detectors_swapped",
            f"with the detectors swapped, in the order {list(order.detectors)}",
            f"the order of {arg('scatter_angle')}",
        ),
    ]
    codes, seen, remedies = zip(
        *(row for row, on in zip(words, order, strict=True) if on), strict=True
    )
    return Finding(
        codes[0],
        f"The geometry may be wrong: the data fit far better {' and '.join(seen)}.",
        f"Check {', and '.join(remedies)}.",
        wrong_model=True,
    )
