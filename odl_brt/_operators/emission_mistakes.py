"""The ways in which emission scans are often described wrongly."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._core.arrays import Array
from .._core.chunks import Sliceable
from .._geometry.grids import PixelGrid
from .emission_parts import Parts
from .instrument import Instrument
from .mistakes import beam_mistakes, other_angles
from .parts import Misreadings, Mistake

# Attenuations in other units are tried if they give the sample an optical depth in this range.
_LEAST_DEPTH, _MOST_DEPTH = 0.1, 30.0
# A sample may leave the scan if the outermost beams read this share of the mean.
_AT_THE_EDGE = 0.05
# A wrong start angle is first sought in steps of this many degrees, and at last of this many.
_COARSEST_TURN, _FINEST_TURN = 45.0, 1.0
_START_ANGLES = 90, -90, 180, 45, -45, 135, -135


def absorbs(attenuation: Sliceable) -> bool:
    """Tell whether an attenuation is above zero anywhere. One in a file is taken to be."""
    return type(attenuation) is not np.ndarray or bool(attenuation.any())


class EmissionMisreadings(Misreadings):
    """`build` makes the instrument of other parts."""

    def __init__(self, parts: Parts, build: Callable[[Parts], Instrument]) -> None:
        self._parts, self._views, self._build = parts, parts.views, build

    def mistakes(self) -> list[Mistake]:
        parts, views = self._parts, self._views
        found = beam_mistakes(views)
        seen = "with the angles negated, as when the stage turns the other way"
        cure = f"`angles = -angles[::-1]` and {found[0].cure}"
        negated = self._with_views(sources=-views.sources)
        found.append(Mistake("angles_negated", seen, cure, instrument=negated))
        if np.ptp(views.sources) > 4 * np.pi:
            seen, cure = "with the views' angles in degrees", "`angles = np.deg2rad(angles)`"
            in_radians = self._with_views(sources=np.deg2rad(views.sources))
            found.append(Mistake("degrees", seen, cure, instrument=in_radians))
        if absorbs(parts.attenuation_out):
            found += self._other_sides()
        if absorbs(parts.attenuation_in) or absorbs(parts.attenuation_out):
            # Without an attenuation, nothing tells where the first view stands.
            found += [self._started_at(degrees, _COARSEST_TURN) for degrees in _START_ANGLES]
            found += self._started_at(0, _COARSEST_TURN).nearby()
            found += self._other_attenuations()
        return found

    def widened(self, values: Array) -> Instrument | None:
        if np.abs(values[..., [0, -1]]).mean() <= _AT_THE_EDGE * np.abs(values).mean():
            return None
        grid = PixelGrid.of(self._parts.space)
        x, y = margins = np.array(grid.shape) // 2
        corner = np.subtract(grid.corner, margins * grid.sides)
        wider = PixelGrid((grid.shape[0] + 2 * x, grid.shape[1] + 2 * y), tuple(corner), grid.sides)
        # Matter that touches the edge of the space is taken to thin out beyond it.
        parts = self._parts.mapped(lambda mu: np.pad(mu, ((x, x), (y, y), (0, 0)), "linear_ramp"))
        return self._build(parts.moved_to(wider.space(), self._views))

    def _with_views(self, **changes: Array) -> Instrument:
        return self._build(self._parts.with_views(**changes))

    def _other_sides(self) -> list[Mistake]:
        angles = self._views.angles
        opposite = np.where(angles > 0, angles - np.pi, angles + np.pi)
        sides = {"wrong_side": ("with the detector on the other side of the beam", -angles)}
        if not _point_alike(-angles, opposite):
            sides["opposite_side"] = "with the camera on the opposite side", opposite
        return [
            other_angles(code, seen, self._with_views(angles=other))
            for code, (seen, other) in sides.items()
            if not _point_alike(other, angles)
        ]

    def _started_at(self, degrees: float, step: float) -> Mistake:
        """Return the mistake of a first view that lies so far on, give or take half a step."""

        def nearby() -> list[Mistake]:
            if step < 2 * _FINEST_TURN:
                return []
            half = math.ceil(step / 2)
            return [self._started_at(degrees + turn, half) for turn in (-half, 0, half)]

        seen = f"with another start angle, {degrees:g} degrees further on"
        cure = f"`angles = angles + np.deg2rad({degrees:g})`"
        turned = self._with_views(sources=self._views.sources + np.deg2rad(degrees))
        return Mistake("start_angle", seen, cure, instrument=turned, nearby=nearby)

    def _other_attenuations(self) -> list[Mistake]:
        space = self._parts.space
        pixel = space.cell_sides[0]
        depth = pixel * np.add(*self._parts.maps()).sum(axis=0).max()
        found = []
        for factor in sorted({*10.0 ** np.arange(-7, 8), 1 / pixel}):
            if factor != 1 and _LEAST_DEPTH < factor * depth < _MOST_DEPTH:
                how = f"in other units, {factor:.4g} times as large"
                scale = partial(np.multiply, factor)
                found.append(self._changed("units", how, f"{factor:.4g} * mu", scale))
        if np.ptp(space.shape) == 0:
            # Ours are [x, y], and a picture is [row, column], often with its top row first.
            swap, turn = partial(np.swapaxes, axis1=0, axis2=1), partial(np.rot90, k=-1)
            found.append(self._changed("transposed", "transposed", "mu.swapaxes(0, 1)", swap))
            found.append(self._changed("turned", "turned by a quarter", "np.rot90(mu, -1)", turn))
        return found

    def _changed(self, code: str, how: str, call: str, change: Callable[[Array], Array]) -> Mistake:
        seen, cure = f"with the attenuations {how}", f"`mu = {call}` for each attenuation"
        other = self._build(self._parts.mapped(change))
        return Mistake(f"attenuation_{code}", seen, cure, instrument=other)


def _point_alike(first: Array, second: Array) -> bool:
    return bool(np.allclose(np.exp(1j * first), np.exp(1j * second)))
