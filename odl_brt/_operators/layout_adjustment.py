"""What calibration may move in a disc or a slab."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._geometry.layout import Layout
from .instrument import Instrument
from .parts import Adjustment
from .settings import Angle, Changes, Constant, Setting

# An angle begins to harm the image from one degree, a position from a vertex's step or this share
# of the region's size, and a constant from this share of the data.
_ANGLE_UNIT, _LEAST_LENGTH_UNIT, _CONSTANT_UNIT = np.pi / 180, 0.01, 0.01


class LayoutAdjustment(Adjustment):
    """The detectors' angles and constants, and the places of the beams and the vertices."""

    def __init__(self, instrument: Instrument, layout: Layout) -> None:
        self._instrument, self._layout = instrument, layout

    def settings(self) -> list[Setting]:
        layout, cancels = self._layout, self._instrument.cancellation is not None
        # Some image fits any geometry unless the rays are redundant. Cancelling an unknown that the
        # detectors share uses up one of them.
        is_redundant = np.unique(layout.angles).size > 2 if cancels else layout.is_redundant
        beams_cross = not layout.parallel_beams
        length = max(layout.spacing, _LEAST_LENGTH_UNIT * layout.scale)
        found: list[Setting] = [
            Angle(f"angle {at}", "angles", angle, _ANGLE_UNIT, is_redundant)
            for at, angle in enumerate(layout.angles.ravel().tolist())
        ]
        # Along parallel beams, a shift of the vertices merely moves the image.
        found.append(Setting("shift", "shift", 0.0, length, is_redundant and beams_cross))
        if "beam_offset" in layout.sizes:
            offset = layout.sizes["beam_offset"]
            found.append(Setting("offset", "offset", offset, length, is_redundant))
        # Where the beams cross, all detectors must agree, whatever else they see.
        must_agree = is_redundant or (layout.is_redundant and beams_cross)
        for at in range(layout.detectors):
            constant = Constant(
                f"constant {at}",
                "constants",
                0,
                _CONSTANT_UNIT,
                must_agree,
                detector=at,
                is_relative=cancels,
                mimics_an_inclusion=cancels and beams_cross,
            )
            found.append(constant)
        return found

    def adjusted(self, changes: Changes) -> Instrument:
        layout = self._layout
        turns = [float(changes.get(f"angle {at}", 0)) for at in range(layout.detectors)]
        angles = layout.angles + np.reshape(turns, layout.angles.shape)
        moved: dict[str, Any] = {
            "angles": angles,
            "vertices": layout.vertices + changes.get("shift", 0.0),
        }
        if "offset" in changes:
            moved["beam_offset"] = layout.sizes["beam_offset"] + float(changes["offset"])
        return self._instrument.on(self._instrument.op.domain, replace(layout, **moved))
