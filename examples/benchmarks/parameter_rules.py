"""The whole error at the automatic alpha, over that at the best one, for Tikhonov and for TV.

Name one of the two to run it alone.
"""

import sys

import numpy as np
from shared import QUICK

import odl_brt as brt
from odl_brt import phantoms

SIZE = 16 if QUICK else 150
NOISES = (0.05,) if QUICK else (0.0, 0.01, 0.05, 0.1)
PHANTOMS = {
    "case 1": phantoms.paper_disc(),
    "case 2": phantoms.paper_combined(),
    "Shepp-Logan": phantoms.shepp_logan(),
    "bump": phantoms.bump(1, 0.4, centre=(0.1, 0.05)),
    "full disc": phantoms.disc(1, 1) + phantoms.disc(0.5, 0.2, centre=(0.3, 0.2)),
}
# Each method's detectors, and the multiples of its alpha that are tried.
STUDIES = {
    "tikhonov": ([[30], [30, 60], [45, 135], [30, -75], [135]], np.logspace(-4, 4, 33)),
    "tv": ([[30], [45, -75]], [0.2, 0.35, 0.6, 1, 1.7, 3, 5]),
}


def cell(method, op, phantom, noise, multiples):
    data = phantoms.add_noise(phantom.transform(op.geometry), noise, seed=7)
    truth, image = phantom.sample(op.domain), op.domain.zero()

    def error(alpha):
        used = getattr(brt, method)(op, image, data, alpha=alpha).parameter
        return brt.relative_error(image, truth, region=1.0), used

    automatic, alpha = error(None)
    best = min([automatic] + [error(alpha * k)[0] for k in multiples if k != 1])
    return f"{automatic:.2%} ({automatic / best:.2f})"


for method, (detector_sets, multiples) in STUDIES.items():
    if method not in sys.argv and STUDIES.keys() & sys.argv:
        continue
    print(
        f"\n| {method} | phantom | " + " | ".join(f"{noise:.0%} noise" for noise in NOISES) + " |"
    )
    for degrees in detector_sets[: 1 if QUICK else None]:
        geometry = brt.DiscGeometry(np.deg2rad(degrees), SIZE, SIZE)
        op = brt.BrokenRayTransform(brt.disc_space(SIZE), geometry)
        for name, phantom in list(PHANTOMS.items())[: 1 if QUICK else None]:
            cells = [cell(method, op, phantom, noise, multiples) for noise in NOISES]
            print(
                "| " + " | ".join([", ".join(f"{a}°" for a in degrees), name, *cells]) + " |",
                flush=True,
            )
