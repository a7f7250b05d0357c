"""The checks of a scan. Each is a function of a `ScanView`, and bears the name that users see."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

from ..._core.threads import serial_blas
from ..._scan.findings import Finding, Outcome, Skipped
from ..view import ScanView
from . import coverage, instrument, rays, readings, repeated_end

Check: TypeAlias = Callable[[ScanView], Outcome]

RAY_CHECKS: list[Check] = [
    rays.nonfinite,
    rays.spikes,
    rays.dead_pixels,
    rays.failed_sources,
    rays.empty_slices,
]
# These hold the data against a fit, which a very small or featureless scan does not allow.
_MODEL_CHECKS: list[Check] = [
    readings.intensities,
    readings.order,
    repeated_end.repeated_end,
    instrument.gains,
    instrument.alignment,
    instrument.motion,
    instrument.consistency,
]
# Once a check finds that the model is wrong, the rest cannot judge. So plain mistakes come first.
CHECKS: list[Check] = [
    *RAY_CHECKS,
    coverage.space_size,
    *_MODEL_CHECKS,
    coverage.stable_radius,
    coverage.self_absorption,
    coverage.central_hole,
]


def run_checks(scan: ScanView, checks: Iterable[Check]) -> dict[str, Outcome]:
    """Return the outcome of each check, under its name."""
    outcomes, blocked = {}, None
    with serial_blas():
        for check in checks:
            unfit = scan.why_unfit if check in _MODEL_CHECKS else None
            outcomes[check.__name__] = outcome = blocked or unfit or check(scan)
            if isinstance(outcome, Finding) and outcome.wrong_model:
                blocked = Skipped("what was found above must be put right first")
    return outcomes
