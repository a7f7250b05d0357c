"""Choosing a penalty's weight by how well the image predicts rays that it was not fitted to.

The rule holds for any geometry, operator and penalty. Its constants were set on the
design cases of examples/benchmarks/parameter_rules.py, and are measured there on other ones.
"""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Array, norm
from .._scan.plain_fit import held_out
from .problem import Problem

_MOST_RUNGS = 16
# The prediction's error has a wide, flat minimum that includes images which ring, so the minimum
# itself is a poor guide. The largest weight that comes within this share of it is well defined, and
# the best image lies about one step (or *rung*) below that.
_NEAR_BEST = 0.05
# A step that gains less than this share has reached the flat minimum.
_FLAT = 0.01
# The prediction has left the flat top of the ladder once it has gained this share.
_FALLEN = 0.2


class Holdout:
    """A tenth of the rays, the same in every run, and `weights` that leave them out."""

    def __init__(self, problem: Problem, noise: float | None) -> None:
        detectors = problem.instrument.stack_shape[0]
        used = problem.weights.reshape(detectors, -1) > 0
        self._held = np.flatnonzero(held_out(used))
        self._rows = np.sqrt(problem.weights.flat[self._held])
        self._expected = norm(problem.data) * np.sqrt(self._held.size / np.count_nonzero(used))
        self._noise = noise or 0.0
        self.weights = problem.weights.copy()
        self.weights.flat[self._held] = 0

    def choose(
        self,
        misfit_at: Callable[[float], Array],
        top: float,
        rung: float,
        margin: Callable[[float], float] | None = None,
    ) -> tuple[float, float]:
        """Return alpha and its relative misfit, going down from `top` by factors of `rung`.

        `misfit_at` fits an image with `weights`, and returns its rays less the data, unweighted.
        `margin` gives, for the least misfit, by how much more the prediction may miss its best.
        """
        if self._expected == 0:
            return top / rung**6, 0.0
        scores: list[float] = []
        best = np.inf
        while len(scores) < _MOST_RUNGS:
            errors = self._rows * np.abs(misfit_at(top / rung ** len(scores)).flat[self._held])
            misfit = max(norm(errors) / self._expected, 1e-9)
            best = min(best, misfit)
            # The mean size, unlike the mean square, is not ruled by the few rays along sharp edges,
            # which no pixels can fit. Correlated noise can be predicted, but must not be.
            scores.append(np.log(max(errors.mean(), 1e-30) * max(1, 0.9 * self._noise / misfit)))
            if _has_ended(scores):
                break
        allowance = _NEAR_BEST + (margin(best) if margin else 0)
        level = min(scores) + min(allowance, (scores[0] - min(scores)) / 2)
        first = int(np.argmax(np.array(scores) <= level))
        place = float(first)
        if first:
            place -= (level - scores[first]) / (scores[first - 1] - scores[first])
        return float(top / rung ** (place + 1)), best


def _has_ended(scores: list[float]) -> bool:
    if len(scores) < 3:
        return False
    # The top of the ladder is flat too, while the penalty still leaves nothing of the image.
    has_fallen = min(scores) < scores[0] - _FALLEN
    return scores[-1] > min(scores[:-1]) + (-_FLAT if has_fallen else _FLAT)
