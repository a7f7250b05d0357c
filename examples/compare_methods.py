"""TSVD, Tikhonov, Landweber and total variation on the same noisy data. `--quick` shrinks the run.

The default takes TV for this object. All but the first choose their parameter from the data, and
their iterations and time include that.
"""

import sys
import warnings

import numpy as np

import odl_brt as brt

size = 32 if "--quick" in sys.argv else 150

geometry = brt.DiscGeometry(scatter_angle=np.pi / 6, sources=size, vertices=size)
op = brt.BrokenRayTransform(brt.disc_space(size), geometry)

phantom = brt.phantoms.paper_combined()
data = brt.phantoms.add_noise(phantom.transform(geometry), 0.05, seed=0)
# Two of the discs lie outside the stable radius on purpose. The table says what that costs.
warnings.filterwarnings("ignore", ".*beyond the stable radius")

methods = {
    "TSVD, half rank": {"method": "tsvd", "rank": "half"},
    "TSVD": "tsvd",
    "Tikhonov": "tikhonov",
    "Landweber, non-negative": {"method": "landweber", "nonnegative": True},
    "The default": "auto",
}
results = brt.compare(op, data, truth=phantom, methods=methods)
print(results)
results.plot().savefig("compare_methods.png", dpi=90)
print("wrote compare_methods.png")
