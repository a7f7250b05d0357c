"""The checks of a scan. Each is a function of a `ScanView`, and bears the name that users see."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

from ..._core.threads import serial_blas
from ..._scan.findings import Finding, Outcome, Skipped
from ..misdescription import Misdescription
from ..view import ScanView
from . import coverage, instrument, misfit, rays, readings, repeated_end

Check: TypeAlias = Callable[[ScanView], Outcome]

RAY_CHECKS: list[Check] = [
    rays.nonfinite,
    rays.spikes,
    rays.dead_pixels,
    rays.failed_sources,
    rays.empty_slices,
]
# Plain mistakes come first, since the later checks would take them for faults of their own kind.
_MENDING_CHECKS: list[Check] = [
    readings.intensities,
    readings.order,
    repeated_end.repeated_end,
    instrument.gains,
    instrument.alignment,
]
# These hold the data against a fit, which a very small or featureless scan does not allow.
_MODEL_CHECKS: list[Check] = [
    *_MENDING_CHECKS,
    misfit.scan_width,
    misfit.motion,
    misfit.consistency,
]
CHECKS: list[Check] = [
    *RAY_CHECKS,
    coverage.space_size,
    *_MODEL_CHECKS,
    coverage.stable_radius,
    coverage.self_absorption,
    coverage.central_hole,
]
CHECKS_AFTER_MENDING = [check for check in CHECKS if check not in _MENDING_CHECKS]


def run_checks(scan: ScanView, checks: Iterable[Check]) -> dict[str, Outcome]:
    """Return the outcome of each check, under its name."""
    outcomes: dict[str, Outcome] = {}
    with serial_blas():
        for check in checks:
            outcomes[check.__name__] = _reason_to_skip(scan, check, outcomes) or check(scan)
    return outcomes


def _reason_to_skip(scan: ScanView, check: Check, outcomes: dict[str, Outcome]) -> Skipped | None:
    wrong = [item for item in outcomes.values() if isinstance(item, Finding) and item.wrong_model]
    # A misfit has one explanation. What the rays do not see stays unseen, whatever else is wrong.
    if wrong and (check in _MODEL_CHECKS or isinstance(wrong[0], Misdescription)):
        return Skipped("what was found above must be put right first")
    return scan.why_unfit if check in _MODEL_CHECKS else None
