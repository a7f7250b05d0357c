"""Several methods on the same counts."""

from __future__ import annotations

from .._core import validate
from .._core.arrays import Values
from .._operators.transform import BrokenRayTransform
from .._workflows.compare import Comparer, Methods, default_methods
from .._workflows.compare_results import Comparison
from .._workflows.metrics import Metrics
from .._workflows.prepare import mended
from ..phantoms import Phantom
from ._counts import Counts, check_method


def compare(
    op: BrokenRayTransform,
    counts: Values,
    truth: Values | Phantom | None = None,
    methods: Methods | None = None,
    *,
    estimate: bool = False,
    metrics: Metrics | None = None,
    **readings: object,
) -> Comparison:
    """Reconstruct the attenuation from counts with several methods, and measure each.

    Parameters
    ----------
    op, truth, methods, estimate, metrics
        As for `odl_brt.compare`, with the true attenuation. If the scattering is unknown, the
        default has "tikhonov" in place of "tsvd", and a solver of your own gets `contrast_op`.
    counts : array or element
    **readings
        `gain`, and any of `dark`, `scattering`, `weights`, `saturation` and `check`, as for
        `optics.reconstruct`.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(16), brt.DiscGeometry([0.8, -1.6], 24, 16))
    >>> truth = brt.phantoms.bump(1, 0.8)
    >>> list(compare(op, brt.optics.simulate(op, truth, 1, gain=1e6), truth, gain=1e6))
    ['tikhonov', 'landweber', 'tv']
    """
    known = ["gain", "dark", "scattering", "weights", "saturation", "check"]
    scattering = readings.get("scattering")
    if "gain" not in readings or readings.keys() - known:
        raise TypeError(f"Give `gain`, and any of {known[1:]}; got {list(readings)}.")
    check = validate.flag("check", readings.pop("check", True))
    check_method(op, "tv", {}, scattering)
    if methods is None:
        methods = ["tikhonov", "landweber", "tv"] if scattering is None else default_methods(op)
    comparer = Comparer(op, truth, methods, estimate, metrics)
    for plan in comparer.plans.values():
        check_method(op, plan.method, plan.options, scattering)
    return comparer.run(mended(Counts.of(op, counts, check, **readings).prepare(check)))
