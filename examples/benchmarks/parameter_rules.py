"""The whole error at the automatic alpha, over that at the best one, for Tikhonov and for TV.

Name one of the two to run it alone. The objects and detectors played no part in setting the rules'
constants; `--design` runs those that did.
"""

import sys
import warnings
from itertools import product

import numpy as np
from objects import BODY, Photograph, disc_op, random_shapes, scan, slab_op
from shared import QUICK

import odl_brt as brt
from odl_brt import phantoms

SIZE = 16 if QUICK else 96
NOISES = (0.05,) if QUICK else (0.0, 0.01, 0.03, 0.1)
rng = np.random.default_rng(2026)
warnings.simplefilter("ignore", brt.DataWarning)

if "--design" in sys.argv:
    DISCS, SLABS = [[30], [45, -75], [135]], [[45], [45, -45, 135], [30, -70]]
    OBJECTS = {
        "sharp": [phantoms.paper_disc(), phantoms.paper_combined(), phantoms.shepp_logan(), BODY],
        "smooth": [phantoms.bump(1, 0.4, centre=(0.1, 0.05))],
        "photograph": [Photograph("moon"), Photograph("camera")],
    }
else:
    DISCS, SLABS = [[70], [40, -100]], [[60], [50, -40, 120]]
    OBJECTS = {
        "sharp": [random_shapes(rng, 0.9) for _ in range(3)],
        "smooth": [random_shapes(rng, 0.9, smooth=True) for _ in range(2)],
        "photograph": [Photograph(name) for name in ("coins", "astronaut", "chelsea")],
    }
SCANS = {
    "disc": [disc_op(SIZE, degrees, 3 * SIZE // 2) for degrees in DISCS],
    "slab": [slab_op(SIZE, degrees) for degrees in SLABS],
}


def ratio(method, op, item, noise):
    data, truth = scan(op.geometry, item, noise, seed=7), item.sample(op.domain)
    image, region = op.domain.zero(), getattr(op.geometry, "radius", None)

    def solve(alpha):
        used = getattr(brt, method)(op, image, data, alpha=alpha).parameter
        return brt.relative_error(image, truth, region=region), used

    automatic, alpha = solve(None)
    best = automatic
    for factor in (2.0, 0.5):  # walk downhill, either way
        tried, last = alpha, np.inf
        while (error := solve(tried := tried * factor)[0]) < 0.99 * last and not QUICK:
            best, last = min(best, error), error
            if error > automatic:
                break
    return automatic / best, automatic


print("method    geometry  objects      cases  median   worst  above 1.2  above 1.5")
for method in [name for name in ("tikhonov", "tv") if name in sys.argv] or ["tikhonov", "tv"]:
    for (region, operators), (kind, items) in product(SCANS.items(), OBJECTS.items()):
        cases = list(product(operators, items, NOISES))[: 1 if QUICK else None]
        ratios, errors = np.transpose([ratio(method, *case) for case in cases])
        worst = np.argmax(ratios)
        print(
            f"{method:10}{region:10}{kind:12}{ratios.size:6}{np.median(ratios):8.2f}"
            f"{ratios[worst]:8.2f}{np.sum(ratios > 1.2):11}{np.sum(ratios > 1.5):11}"
            f"   worst: {errors[worst]:.2%} error at {cases[worst][2]:.0%} noise",
            flush=True,
        )
