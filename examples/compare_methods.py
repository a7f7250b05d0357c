"""TSVD, Landweber and total variation, side by side on noisy data. `--quick` shrinks the run."""

import sys

import numpy as np

import odl_brt as brt

size = 32 if "--quick" in sys.argv else 150

geometry = brt.DiscGeometry(scatter_angle=np.pi / 6, sources=size, vertices=size)
op = brt.BrokenRayTransform(brt.disc_space(size), geometry)

phantom = brt.phantoms.paper_combined()
data = brt.phantoms.add_noise(phantom.transform(geometry), 0.05, seed=0)

results = brt.compare(op, data, truth=phantom, methods=["tsvd", "tikhonov", "landweber", "tv"])
print(results)
results.plot().savefig("compare_methods.png", dpi=100)
print("wrote compare_methods.png")
