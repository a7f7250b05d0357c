"""`EmissionTransform` in float32, against ASTRA's CPU `line` projector, which attenuates nothing,
and against corrct, an independent code for the same model: `pip install corrct`.
"""

import tracemalloc
from importlib import import_module
from unittest import mock

import astra
import corrct
import numpy as np
import odl
from shared import QUICK, in_turn, machine, seconds

import odl_brt as brt
from odl_brt.phantoms import disc, ellipse

tomo = import_module("odl.tomo" if odl.__version__.startswith("0.") else "odl.applications.tomo")


class Scan:
    def __init__(self, size, views):
        self.space, self.pixel = brt.disc_space(size, dtype="float32"), 2 / size
        turn = odl.uniform_partition(0, 2 * np.pi, views)
        self.geometry = tomo.Parallel2dGeometry(turn, odl.uniform_partition(-1, 1, size))
        self.image, self.before, self.after = (
            (ellipse(level, (0.8, 0.7)) + disc(level, 0.2, centre=at)).sample(self.space).asarray()
            for level, at in ((1, (0.25, 0.2)), (0.5, (-0.3, 0)), (1.3, (-0.3, 0)))
        )

    def ours(self, calls=0):
        """Set up, project and back-project so many times, and return the operator."""
        maps = {"attenuation_in": self.before, "attenuation_out": self.after}
        op = brt.EmissionTransform(self.space, self.geometry, **maps)
        data = op(self.image)
        for _ in range(calls):
            op.adjoint(data)
            data = op(self.image)
        return op

    def corrct(self, calls=0):
        """Do the same with corrct, and return its data."""
        # corrct measures lengths in pixels, and stores an image as [y, x], which mirrors angles.
        maps = {"att_in": self.pixel * self.before.T, "att_out": self.pixel * self.after.T}
        options = {"angles_detectors_rad": -np.pi / 2, "is_symmetric": True, "verbose": False}
        image, angles = self.image.T.copy(), -self.geometry.angles
        kind = corrct.projectors.ProjectorAttenuationXRF
        with kind(image.shape, angles, **maps, **options) as projector:
            data = projector.fp(image)
            for _ in range(calls):
                projector.bp(data)
                data = projector.fp(image)
        return self.pixel * np.squeeze(data)


def measure(size, views):
    scan = Scan(size, views)
    scan.ours(1)  # compiles
    tracemalloc.start()
    op = scan.ours()
    held = tracemalloc.get_traced_memory()[0] / (size**2 * views)
    tracemalloc.stop()
    no_room = {"fits_in_memory": lambda _: False, "available_bytes": lambda: 0}
    with mock.patch.multiple("odl_brt._projector.emission", **no_room):
        unstored = scan.ours()

    lines = astra.create_proj_geom("parallel", 1.0, size, scan.geometry.angles)
    peer = astra.OpTomo(astra.create_projector("line", lines, astra.create_vol_geom(size, size)))
    image, data = op.domain.element(scan.image), op(scan.image)
    forward, adjoint, their_forward, their_adjoint, set_up, afresh = in_turn(
        lambda: op(image),
        lambda: op.adjoint(data),
        lambda: peer.FP(scan.image),
        lambda: peer.BP(data.asarray()),
        scan.ours,
        lambda: unstored(image),
        repeats=9,
    )
    calls = 1 if QUICK else 20
    gain = seconds(lambda: scan.corrct(calls), 0) / seconds(lambda: scan.ours(calls))
    print(
        f"{size:5}{views:6}{their_forward / forward:8.0f}x{their_adjoint / adjoint:8.0f}x"
        f"{set_up / forward:9.1f}{afresh / forward:10.1f}{held:7.1f}{gain:7.0f}x",
        flush=True,
    )


print(machine())
# The size is odd here, since corrct turns the image about the centre of a pixel.
odd = Scan(17 if QUICK else 129, 18)
print(f"corrct's data differ by {brt.relative_error(odd.ours()(odd.image), odd.corrct()):.2%}")
print("            as fast as ASTRA  in stored projections  bytes  as fast")
print("    n views  forward  adjoint   set-up  unstored   held as corrct")
for size in (16,) if QUICK else (128, 256, 512):
    measure(size, size * 45 // 32)
