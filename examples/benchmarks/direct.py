"""The direct methods' speed and memory, against NumPy and ASTRA in the same run."""

import time

import numpy as np
from objects import BODY, scan, slab_op
from shared import QUICK, in_fresh_process, seconds

import odl_brt as brt

SHRINK = 16 if QUICK else 1


def transform(size, sources=150, slices=()):
    geometry = brt.DiscGeometry(np.pi / 6, sources, size)
    return brt.BrokenRayTransform(brt.disc_space((size, size, *slices)), geometry)


def set_up_and_invert(factory, size, sources):
    op = transform(size, sources)
    data = brt.phantoms.paper_disc().transform(op.geometry)
    start = time.perf_counter()
    factory(op)(data)
    return time.perf_counter() - start


def tsvd(size):
    rng = np.random.default_rng(0)
    matrices = rng.standard_normal((76, size, size)) + 1j * rng.standard_normal((76, size, size))
    vectors = matrices[:, :, :1].copy()
    plain = seconds(lambda: [np.linalg.svd(matrix)[1] for matrix in matrices], 10)
    set_up = seconds(lambda: brt.tsvd_op(transform(size)), 10)
    print(f"set-up at M = {size} / np.linalg.svd loop: {set_up / plain:.2f}")

    single, stack = (brt.tsvd_op(op) for op in [transform(size), transform(size, slices=[64])])
    one_slice, all_slices = single.domain.one(), stack.domain.one()
    one = seconds(lambda: single(one_slice))
    print(f"64 single calls / one stack: {64 * one / seconds(lambda: stack(all_slices)):.1f}")
    print(f"one inversion / batched product: {one / seconds(lambda: matrices @ vectors):.2f}")


def astra_fbp(size):
    import astra

    astra.log.disableScreen()
    lines = astra.create_proj_geom("parallel", 1.0, size, np.linspace(0, np.pi, size, False))
    projector = astra.create_projector("line", lines, astra.create_vol_geom(size, size))
    sinogram = np.ones((size, size), "float32")
    return seconds(lambda: astra.create_reconstruction("FBP", projector, sinogram))


if __name__ == "__main__":
    set_up_and_invert(brt.tsvd_op, 8, 8)  # compiles
    tsvd(400 // SHRINK)
    size = 1024 // SHRINK
    if QUICK:
        ours = set_up_and_invert(brt.mellin_op, size, size)
    else:
        _, peak = in_fresh_process(set_up_and_invert, brt.tsvd_op, 800, 150)
        print(f"peak memory of TSVD at M = 800: {peak / 1e9:.2f} GB")
        ours, peak = in_fresh_process(set_up_and_invert, brt.mellin_op, size, size)
        print(f"peak memory of Mellin at {size}: {peak / 1e9:.2f} GB")
    print(f"Mellin at {size}, with set-up / ASTRA's CPU FBP: {ours / astra_fbp(size):.2f}")
    op = slab_op(2 * size, [45, -45, 135])
    data = scan(op.geometry, BODY, 0.01)
    brt.reconstruct(op, data, "local")  # compiles the checks
    peer = astra_fbp(size // 2)
    for check in (False, True):
        ours = seconds(lambda check=check: brt.reconstruct(op, data, "local", check=check), 5)
        print(f"local at {2 * size}, {check=} / ASTRA's CPU FBP at {size // 2}: {ours / peer:.2f}")
