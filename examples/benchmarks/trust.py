"""How good the estimates of error are, and how often the warnings are right, on varied scans.

These scans played no part in the design of what they measure. A number on the command line shifts
their seeds. `--warnings` or `--estimates` runs one half, which takes a quarter of an hour.
"""

import sys
import warnings

import numpy as np
from objects import VariedScan
from shared import QUICK

import odl_brt as brt

SHIFT = next((int(word) for word in sys.argv if word.isdigit()), 0)
warnings.simplefilter("ignore", brt.DataWarning)
METHODS = "tikhonov", "tv", "landweber"


def warnings_of(scan):
    """Yield the error of Tikhonov and of TV, and whether each came with a warning."""
    for method in METHODS[:2]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", brt.DataWarning)
            error = scan.error(brt.reconstruct(scan.op, scan.data, method))
        if (error < 0.1 and caught) or (error > 0.35 and not caught):
            print(f"{method}, {error:.0%} off, {caught[0].message if caught else 'silent'}: {scan}")
        yield error, bool(caught)


def estimates_of(scan):
    """Yield each method's error, its estimate, and the share of the object within twice the map."""
    inside = scan.truth > 0.05 * scan.truth.max()
    for method in METHODS:
        found = brt.estimate_error(scan.op, scan.data, method, check=False)
        covered = np.abs(found.image.asarray() - scan.truth) <= 2 * found.map.asarray()
        yield scan.error(found.image), found.error, covered[inside].mean()


def scans(first, count, **options):
    sizes = {"sizes": (16,)} if QUICK else options
    return (VariedScan(first + SHIFT + at, **sizes) for at in range(2 if QUICK else count))


if "--estimates" not in sys.argv:
    errors, warned = np.transpose([row for scan in scans(6000, 300) for row in warnings_of(scan)])
    for name, chosen in (("above 35%", errors > 0.35), ("below 10%", errors < 0.1)):
        print(f"errors {name}: {warned[chosen].sum():.0f} of {chosen.sum()} with a warning")

if "--warnings" not in sys.argv:
    sample = list(scans(5000, 120, sizes=(32, 48, 48, 64)))
    table = np.array([list(estimates_of(scan)) for scan in sample])
    inside = np.array([scan.is_inside for scan in sample]) | QUICK
    errors, estimates, covered = np.moveaxis(table, -1, 0)
    factors = np.exp(np.abs(np.log(estimates / errors)))
    print(f"{inside.sum()} scans in the stable region: median factor, within 1.6, map covers")
    for name, factor, share in zip(METHODS, factors[inside].T, covered[inside].T, strict=True):
        print(f"{name:10}{np.median(factor):6.2f}{np.mean(factor <= 1.6):6.0%}{share.mean():6.0%}")
    shortfall = (errors / estimates)[~inside].max(initial=1)
    print(f"beyond it, the estimate is too low by up to {shortfall:.1f}")
    chosen = np.take_along_axis(errors, estimates.argmin(axis=1)[:, None], 1)[:, 0]
    near_best = np.mean(chosen <= 1.25 * errors.min(axis=1))
    print(f"least estimate within 1.25 of the best method: {near_best:.0%}")
