"""The projector of a `LegGeometry` against ASTRA's CPU `line` projector, in float32.

Both get the same n x n straight lines on n x n pixels. Ours are also shuffled, and given a decay.
"""

import tracemalloc

import astra
import numpy as np
from shared import QUICK, machine, seconds

import odl_brt as brt


def lines(size):
    """Return the starts and the ends of ASTRA's parallel beams, in its order."""
    turns = np.exp(1j * np.linspace(0, np.pi, size, endpoint=False))[:, None]
    across = (np.arange(size) + 0.5) * 2 / size - 1
    points = [(turns * (across + 1j * end)).reshape(-1, 1) for end in (-2, 2)]
    return [np.stack([own.real, own.imag], axis=-1) for own in points]


def both_ways(geometry, values):
    """Return the projection and its adjoint as calls, after they have run once."""
    op = brt.BrokenRayTransform(brt.disc_space(len(values), dtype="float32"), geometry)
    image, data = op.domain.element(values), op.range.element(values.ravel())
    op.adjoint(op(image))
    return lambda: op(image), lambda: op.adjoint(data)


def measure(size):
    values = np.random.default_rng(0).random((size, size), dtype="float32")
    beams = astra.create_proj_geom("parallel", 1.0, size, np.linspace(0, np.pi, size, False))
    peer = astra.OpTomo(astra.create_projector("line", beams, astra.create_vol_geom(size, size)))
    picture = np.rot90(values).copy()
    theirs = np.array([seconds(lambda: peer.FP(picture)), seconds(lambda: peer.BP(values))])
    geometry = brt.LegGeometry(*lines(size))
    ours = both_ways(geometry, values)
    apart = brt.relative_error(ours[0]().asarray() * size / 2, peer.FP(picture).ravel())
    assert apart < 0.05, "the two must project the same lines"

    def gain(calls):
        return "".join(f"{ratio:6.1f}" for ratio in theirs / [seconds(call) for call in calls])

    cells = [gain(ours)]
    threads = brt.set_num_threads(1)
    cells.append(gain(ours))
    brt.set_num_threads(threads)
    cells.append(gain(both_ways(geometry[np.random.default_rng(0).permutation(size**2)], values)))
    cells.append(gain(both_ways(brt.LegGeometry(*lines(size), decay=1, moment=1), values)))
    tracemalloc.start()
    for call in ours:
        call()
    images = tracemalloc.get_traced_memory()[1] / values.nbytes
    tracemalloc.stop()
    print(f"{size:5}", *cells, f"{images:9.1f}", sep="  ")


print(f"ASTRA's time over ours, forward and adjoint, on {machine()}")
print("    n   all threads    one thread      shuffled    with decay   memory in images")
for size in (32,) if QUICK else (256, 1024):
    measure(size)
