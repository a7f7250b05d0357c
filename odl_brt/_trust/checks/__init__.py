"""The checks of a scan. Each has a file of its name, with its thresholds and its `check`."""

from importlib import import_module

from ..._core.threads import serial_blas
from ..._scan.findings import Finding, Outcome
from ..view import ScanView

# In the order in which they run. Once one finds that the model is wrong, those that need the right
# model cannot judge, so the plainest mistakes come first.
CHECKS = (
    "nonfinite",
    "spikes",
    "dead_pixels",
    "failed_sources",
    "empty_slices",
    "intensities",
    "order",
    "repeated_end",
    "alignment",
    "motion",
    "gains",
    "consistency",
    "stable_radius",
    "central_hole",
    "space_size",
)
# A cause does harm if even total variation is expected to be this far off.
_HARMFUL = 0.15


def run_checks(scan: ScanView, *, alone: bool = True) -> dict[str, Outcome]:
    """Return the outcome of each check, under its name.

    A mere cause is reported only if it does harm. Unless the checks run `alone`, that is left to
    the judgement of the image.
    """
    outcomes = {}
    with serial_blas():
        for name in CHECKS:
            outcomes[name] = outcome = import_module(f".{name}", __name__).check(scan)
            scan.wrong_model |= isinstance(outcome, Finding) and outcome.wrong_model
    scan.causes = [
        item for item in outcomes.values() if isinstance(item, Finding) and item.is_cause
    ]
    if scan.causes and not (alone and scan.reference().error > _HARMFUL):
        return {name: None if item in scan.causes else item for name, item in outcomes.items()}
    return outcomes
