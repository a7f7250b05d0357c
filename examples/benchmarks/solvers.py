"""A first `reconstruct` at its defaults, against 100 iterations of ASTRA's CPU SIRT.

ASTRA gets as many pixels and straight rays. `--large` adds Tikhonov at 1500, for some minutes.
"""

import sys
import time

import numpy as np
from objects import BODY, disc_op, scan, whole_error
from shared import QUICK, in_fresh_process, seconds

import odl_brt as brt

DETECTORS = [45, -75]


def first_call(method, size, degrees):
    """Return the seconds of a call with its checks and without, and the error."""
    small = disc_op(32, degrees)
    brt.reconstruct(small, scan(small.geometry, BODY, 0.01), method)  # loads the kernels
    times = {True: [], False: []}
    for turn in range(2 if QUICK or size > 512 else 4 if size > 150 else 10):
        op = disc_op(size, np.add(degrees, 1e-3 * turn))  # shares no set-up with the others
        data, check = scan(op.geometry, BODY, 0.01), bool(turn % 2)
        start = time.perf_counter()
        image = brt.reconstruct(op, data, method, check=check)
        times[check].append(time.perf_counter() - start)
    return min(times[True]), min(times[False]), whole_error(op, image, BODY)


def sirt(size, views):
    import astra

    astra.log.disableScreen()
    lines = astra.create_proj_geom("parallel", 1.0, size, np.linspace(0, np.pi, views, False))
    projector = astra.create_projector("line", lines, astra.create_vol_geom(size, size))
    sinogram = np.ones((views, size), "float32")
    one, two = (
        seconds(lambda n=n: astra.create_reconstruction("SIRT", projector, sinogram, n))
        for n in (1, 3)
    )
    return one + 99 * (two - one) / 2


if __name__ == "__main__":
    runs = [(m, n, DETECTORS) for n in ((32,) if QUICK else (150, 512)) for m in ("tikhonov", "tv")]
    runs += [("tikhonov", 1500, [75])] * ("--large" in sys.argv)
    print("method       n   seconds   over SIRT   over unchecked   error   peak GB")
    for method, size, degrees in runs:
        arguments = method, size, degrees
        result = (first_call(*arguments), 0) if QUICK else in_fresh_process(first_call, *arguments)
        (whole, plain, error), peak = result
        ratio = whole / sirt(size, size * len(degrees))
        print(
            f"{method:9}{size:5}{whole:10.2f}{ratio:12.3f}{whole / plain:17.2f}{error:8.1%}"
            f"{peak / 1e9:10.2f}"
        )
