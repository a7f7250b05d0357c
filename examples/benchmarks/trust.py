"""How good the estimates of error are, and how often the warnings are right, on varied scans.

These scans played no part in the design of what they measure, which used seeds below 1000. A number
on the command line replaces the first seed.
"""

import re
import sys
import warnings

import numpy as np
from objects import EmissionScan, VariedScan
from shared import QUICK, on_all_cores

import odl_brt as brt

FIRST = next((int(word) for word in sys.argv if word.isdigit()), 8000)
METHODS = ["tv"] if QUICK else ["tikhonov", "tv", "landweber"]


def measure(kind, seed):
    """Return, for each method: the error, its estimate, the warning's figure, and more."""
    scan = kind(seed, sizes=(16,)) if QUICK else kind(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", brt.DataWarning)
        plain = brt.compare(scan.op, scan.data, methods=METHODS)
        # All else that `reconstruct` would have said is in each entry's findings.
        alarms = [str(item.message) for item in caught if "left out" in str(item.message)]
        full = brt.compare(scan.op, scan.data, methods=METHODS, estimate=True)
        mapped = (
            None if "--no-map" in sys.argv else brt.estimate_error(scan.op, scan.data, "tikhonov")
        )
    covered = np.nan
    if mapped is not None:
        misses = np.abs(mapped.image.asarray() - scan.truth) / 2
        covered = np.mean(
            misses <= mapped.map.asarray(), where=scan.truth > 0.05 * scan.truth.max()
        )
    rows = []
    for name, entry in plain.items():
        said = " ".join([*entry.findings, *alarms])
        figure = (
            float(found[1]) / 100 if (found := re.search(r"off by about (\d+)%", said)) else np.nan
        )
        error, estimate = scan.error(entry.image), full[name].estimated_error
        if (error < 0.1 and said) or (error > 0.35 and not (said and estimate > 0.2)):
            print(f"{seed}, {name}: {error:.0%} off, estimate {estimate:.0%}, {scan}. {said}")
        rows.append(
            (error, estimate, figure, bool(said), covered, scan.is_inside, any(scan.widths))
        )
    return rows


def factor(a, b):
    return np.exp(np.abs(np.log(a / b)))


if __name__ == "__main__":
    counts = (1, 1) if QUICK else (80, 24)
    jobs = [
        (kind, FIRST + at)
        for kind, n in zip((VariedScan, EmissionScan), counts, strict=True)
        for at in range(n)
    ]
    table = np.array(on_all_cores(measure, jobs), float)
    errors, estimates, figures, warned, covered, inside, shared = np.moveaxis(table, -1, 0)
    emission = np.arange(len(table)) >= counts[0]
    groups = {
        "broken rays, stable": ~emission & (inside[:, 0] > 0),
        "broken rays, beyond": inside[:, 0] == 0,
        "emission": emission,
        "correlated noise": shared[:, 0] > 0,
        "all": emission | True,
    }
    print(f"median factor, and share within 1.6, for {', '.join(METHODS)}; then the map's cover")
    for name, chosen in groups.items():
        if chosen.any():
            cells = (
                f"{np.median(f):5.2f} {np.mean(f <= 1.6):4.0%}"
                for f in factor(estimates, errors)[chosen].T
            )
            print(
                f"{name:20}{chosen.sum():4}",
                *cells,
                f"{np.nan_to_num(covered[chosen]).mean():4.0%}",
                sep=" | ",
            )
    print(f"least estimate, of errors above 35%: {estimates[errors > 0.35].min(initial=1):.0%}")
    for name, chosen in (("above 35%", errors > 0.35), ("below 10%", errors < 0.1)):
        print(f"errors {name}: {warned[chosen].sum():.0f} of {chosen.sum()} with a warning")
    agreeing = factor(figures, estimates)[np.isfinite(figures)] <= 1.3
    print(f"warnings within 1.3 of the estimate: {agreeing.sum()} of {agreeing.size}")
    best = np.take_along_axis(errors, estimates.argmin(axis=1)[:, None], 1)[:, 0]
    print(f"least estimate within 1.25 of the best: {np.mean(best <= 1.25 * errors.min(1)):.0%}")
