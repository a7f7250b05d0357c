"""The projector against ASTRA's CPU `line` projector, on n x n pixels and rays, in float32.

To hold a newer processor to AVX2, set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES=+avx2,+fma.
The name alone keeps the host's features.
"""

import tracemalloc

import astra
import numpy as np
from shared import QUICK, machine, seconds

import odl_brt as brt


def both_ways(geometry, slices=()):
    """Return the seconds of a projection and of its adjoint."""
    space = brt.disc_space((*geometry.shape[-2:], *slices), dtype="float32")
    op = brt.BrokenRayTransform(space, geometry)
    image, data = op.domain.one(), op.range.one()
    op.adjoint(op(image))  # compiles
    return np.array([seconds(lambda: op(image)), seconds(lambda: op.adjoint(data))])


def measure(size):
    geometry = brt.DiscGeometry(np.pi / 6, size, size)
    op = brt.BrokenRayTransform(brt.disc_space(size, dtype="float32"), geometry)
    values = np.random.default_rng(0).random((size, size), dtype="float32")
    image, data = op.domain.element(values), op.range.element(values)
    ours = lambda: op(image), lambda: op.adjoint(data)
    for call in ours:
        call()

    lines = astra.create_proj_geom("parallel", 1.0, size, np.linspace(0, np.pi, size, False))
    peer = astra.OpTomo(astra.create_projector("line", lines, astra.create_vol_geom(size, size)))
    theirs = np.array([seconds(lambda: peer.FP(values)), seconds(lambda: peer.BP(values))])
    threaded = np.array([seconds(call) for call in ours])
    threads = brt.set_num_threads(1)
    serial = np.array([seconds(call) for call in ours])
    brt.set_num_threads(threads)

    tracemalloc.start()
    for call in ours:
        call()
    images = tracemalloc.get_traced_memory()[1] / values.nbytes
    tracemalloc.stop()
    ratios = "".join(f"{ratio:8.0f}x" for ratio in (*theirs / threaded, *theirs / serial))
    print(f"{size:5}{ratios}{threaded.mean() / size**3 * 1e12:13.0f}{images:14.1f}")


print(machine())
print("        all threads        one thread      ps per ray   peak memory")
print("    n  forward  adjoint  forward  adjoint   and pixel     in images")
for size in (32,) if QUICK else (150, 512, 1024, 1536):
    measure(size)

size = 16 if QUICK else 150
single, stack = (both_ways(brt.DiscGeometry(np.pi / 6, size, size), z) for z in ((), (32,)))
print("32 single slices / one stack, forward and adjoint:", (32 * single / stack).round(1))
for degrees in (45, [45, -45, 135]):
    small, large = (
        both_ways(brt.SlabGeometry(np.deg2rad(degrees), n, n)).sum()
        for n in ((8, 32) if QUICK else (256, 1024))
    )
    print(f"slab at {degrees} degrees, four times the pixels across: {large / small:.0f}x the time")
