"""Complete data for the methods that cannot leave a ray out."""

from typing import Any

from .._core.arrays import Array, Element, Values
from .._core.messages import arg, warn
from .._direct.circle import SourceCircle
from .._operators.transform import BrokenRayTransform, require_transform
from .._scan.gaps import THIN_GAP
from .._scan.measurements import Measurements, interpolated
from .solver import Callback, check_call


def whole_circle(
    op: BrokenRayTransform, x: Element, rhs: Values, weights: Any, callback: Callback
) -> tuple[Measurements, Array]:
    """Return what `without_gaps` does, for a disc with sources all round."""
    check_call(require_transform(op), x, callback)
    SourceCircle(op.geometry)
    return without_gaps(op, rhs, weights)


def without_gaps(op: BrokenRayTransform, rhs: Values, weights: Any) -> tuple[Measurements, Array]:
    """Return the scan, and its values with the rays that are left out filled in."""
    scan = Measurements(op, rhs, weights)
    if not scan.is_mask:
        raise ValueError(
            "`weights` must be a mask for this method, which trusts all rays alike; got unequal "
            f'positive values. Pass `weights > 0`, or use {arg("method", "tikhonov")} or "tv".'
        )
    values, widest = interpolated(op, scan.values, scan.weights)
    if widest > THIN_GAP:
        warn(
            f"Some missing rays lie {widest:g} steps from any that was measured. This method can "
            "only interpolate across such a gap, so the image may be wrong; "
            f'{arg("method", "tikhonov")} and "tv" fit the measured rays alone.',
            "wide_gap",
        )
    return scan, values
