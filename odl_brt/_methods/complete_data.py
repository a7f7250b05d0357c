"""Complete data for the methods that cannot leave a ray out."""

from .._core.arrays import Array, Element, Operator, Values
from .._core.messages import arg, warn
from .._direct.circle import SourceCircle
from .._operators.transform import require_transform
from .._scan.gaps import THIN_GAP
from .._scan.measurements import Measurements, interpolated
from .solver import Callback, checked_scan


def whole_circle(
    op: Operator, x: Element, rhs: Values, weights: Values | None, callback: Callback
) -> tuple[Measurements, Array]:
    """Return a solver's scan of a disc with sources all round, and its values without gaps."""
    SourceCircle(require_transform(op).geometry)
    scan = checked_scan(op, x, rhs, weights, callback)
    return scan, without_gaps(scan)


def without_gaps(scan: Measurements) -> Array:
    """Return the values, with the rays that are left out filled in."""
    if not scan.is_mask:
        raise ValueError(
            "`weights` must be a mask for this method, which trusts all rays alike; got unequal "
            f'positive values. Pass `weights > 0`, or use {arg("method", "tikhonov")} or "tv".'
        )
    values, widest = interpolated(scan.op, scan.values, scan.weights)
    if widest > THIN_GAP:
        warn(
            f"Some missing rays lie {widest:g} steps from any that was measured. This method can "
            "only interpolate across such a gap, so the image may be wrong; "
            f'{arg("method", "tikhonov")} and "tv" fit the measured rays alone.',
            "wide_gap",
        )
    return values
