"""`EmissionTransform` against corrct, an independent code for the same model: `pip install corrct`.

Each sets up once, and then projects and back-projects 20 times, in float32.
"""

from importlib import import_module

import corrct
import numpy as np
import odl
from shared import QUICK, machine, seconds

import odl_brt as brt
from odl_brt.phantoms import disc, ellipse

tomo = import_module("odl.tomo" if odl.__version__.startswith("0.") else "odl.applications.tomo")


def codes(size, views, calls):
    """Return our run and corrct's, each as a function that returns the data."""
    space = brt.disc_space(size, dtype="float32")
    geometry = tomo.Parallel2dGeometry(
        odl.uniform_partition(0, 2 * np.pi, views), odl.uniform_partition(-1, 1, size)
    )
    density, before, after = (
        (ellipse(level, (0.8, 0.7)) + disc(level, 0.2, centre=centre)).sample(space).asarray()
        for level, centre in ((1, (0.25, 0.2)), (0.5, (-0.3, 0)), (1.3, (-0.3, 0)))
    )

    def ours():
        op = brt.EmissionTransform(space, geometry, attenuation_in=before, attenuation_out=after)
        for _ in range(calls):
            op.adjoint(data := op(density))
        return data.asarray()

    def theirs():
        # corrct measures lengths in pixels, and stores an image as [y, x], which mirrors angles.
        pixel, image = 2 / size, density.T.copy()
        options = {"att_in": pixel * before.T, "att_out": pixel * after.T, "is_symmetric": True}
        with corrct.projectors.ProjectorAttenuationXRF(
            image.shape, -geometry.angles, angles_detectors_rad=-np.pi / 2, verbose=False, **options
        ) as projector:
            for _ in range(calls):
                projector.bp(data := projector.fp(image))
        return pixel * np.squeeze(data)

    return ours, theirs


print(machine())
# The size is odd here, since corrct turns the image about the centre of a pixel.
ours, theirs = codes(17 if QUICK else 129, 18, 1)
print(f"the data differ by {brt.relative_error(ours(), theirs()):.2%}")
ours, theirs = codes(*((16, 6, 1) if QUICK else (128, 180, 20)))
print(f"{seconds(theirs) / seconds(ours):.0f}x as fast")
