"""How well the default call chooses, whether it harms a sound scan, and what it costs.

These scans played no part in the design, which used lower seeds. Name "choice", "harm" or
"time" on the command line to run only that part.
"""

import sys
import warnings
from functools import partial

import numpy as np
from objects import (
    BODY,
    SMOOTH_KINDS,
    EmissionScan,
    Hills,
    VariedScan,
    disc_op,
    scan,
    slab_op,
    smooth_or_sharp_scan,
)
from shared import QUICK, in_turn, machine, on_all_cores

import odl_brt as brt

FIRST = 51_000
OPTIONS = {"sizes": (16,)} if QUICK else {}


def errors_and_estimates(seed):
    warnings.simplefilter("ignore", brt.DataWarning)
    case = smooth_or_sharp_scan(seed, **OPTIONS)
    methods, kinds = ["tikhonov", "tv"], (case.kind in SMOOTH_KINDS, case.kind == "signed")
    try:
        entries = brt.compare(case.op, case.data, methods=methods, estimate=True).values()
    except brt.ScanError as error:  # that counts against the default
        print(f"{seed}: {case}. {error}")
        plain = (brt.reconstruct(case.op, case.data, name, check=False) for name in methods)
        return *map(case.error, plain), np.inf, np.inf, *kinds
    errors = [case.error(entry.image) for entry in entries]
    least = errors[np.argmin([entry.estimated_error for entry in entries])]
    default = case.error(brt.reconstruct(case.op, case.data))
    return *errors, default, least, *kinds


def choice():
    jobs = [(FIRST + at,) for at in range(2 if QUICK else 180)]
    table = np.array(on_all_cores(errors_and_estimates, jobs), float)
    best, is_smooth, is_signed = table[:, :2].min(axis=1), table[:, 4] > 0, table[:, 5] > 0
    is_near, counts = table[:, :4] <= 1.25 * best[:, None] + 0.005, best < 0.35
    print(f"{len(table)} scans: {is_smooth.sum()} smooth and {is_signed.sum()} signed")
    print("near the best    scans  tikhonov        tv   default  least estimate")
    for name, chosen in {"all": True, "smooth": is_smooth, "signed": is_signed}.items():
        if len(rows := is_near[counts & chosen]):
            print(f"{name:15}{len(rows):7}", *(f"{share:9.0%}" for share in rows.mean(axis=0)))


def what_is_done(kind, seed):
    """Return whether a sound scan is refused, corrected, and made worse by that."""
    case = kind(seed, **OPTIONS)
    report = brt.diagnose(case.op, case.data)
    found = {name for name, outcome in report.outcomes.items() if outcome == "found"}
    is_refused = bool(found & {"order", "intensities", "repeated_end"})
    is_corrected = is_worse = "alignment" in found
    if is_corrected:
        warnings.simplefilter("ignore", brt.DataWarning)
        after, before = (brt.reconstruct(case.op, case.data, check=c) for c in (True, False))
        is_worse = case.error(after) > case.error(before)
    if is_refused or is_corrected:
        print(f"{seed}: {case}. {report.findings}")
    return is_refused, is_corrected, is_worse


def harm():
    for kind, count in ((VariedScan, 400), (EmissionScan, 100)):
        jobs = [(kind, FIRST + 2000 + at) for at in range(1 if QUICK else count)]
        refused, corrected, worse = np.sum(on_all_cores(what_is_done, jobs), axis=0)
        print(f"{kind.__name__}: of {len(jobs)}, {refused} refused,", end=" ")
        print(f"{corrected} corrected and {worse} made worse")


def time():
    print(f"The default's time over that of TV with its checks, on {machine()}")
    items = {"sharp": BODY, "smooth": Hills(np.random.default_rng(1), 0.9)}
    for size in (16,) if QUICK else (64, 512):
        for make in (disc_op, slab_op):
            for name, item in items.items():
                data = scan(make(size, [60, -80]).geometry, item, 0.01)

                def call(method, make=make, size=size, data=data):
                    # A new angle each time, so that no set-up is shared.
                    op = make(size, np.add([60, -80], 1e-6 * np.random.default_rng().random()))
                    brt.reconstruct(op, data, method)

                repeats = 5 if size < 512 else 1
                auto, tv = in_turn(partial(call, "auto"), partial(call, "tv"), repeats=repeats)
                print(f"{size:4} {make.__name__[:4]} {name:7}{auto / tv:5.2f}  ({auto:.2f} s)")


if __name__ == "__main__":
    warnings.simplefilter("ignore", brt.DataWarning)
    parts = choice, harm, time
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
