"""The checks of a scan. Each has a file of its name, with its thresholds and its `check`."""

from importlib import import_module

from .._core.threads import serial_blas
from .outcome import Finding, Outcome
from .view import ScanView

# In the order in which they run. Once one finds that the model is wrong, those that need the right
# model cannot judge, so the plainest mistakes come first.
CHECKS = (
    "nonfinite",
    "spikes",
    "dead_pixels",
    "failed_sources",
    "intensities",
    "order",
    "repeated_end",
    "alignment",
    "consistency",
    "stable_radius",
    "central_hole",
    "space_size",
)


def run_checks(scan: ScanView) -> dict[str, Outcome]:
    """Return the outcome of each check, under its name."""
    outcomes = {}
    with serial_blas():
        for name in CHECKS:
            outcomes[name] = outcome = import_module(f".{name}", __name__).check(scan)
            scan.wrong_model |= isinstance(outcome, Finding) and outcome.wrong_model
    return outcomes
