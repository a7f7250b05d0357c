"""A scan with spikes, a dead pixel and a failed source. `--quick` shrinks the run."""

import sys
import warnings

import numpy as np

import odl_brt as brt

size = 32 if "--quick" in sys.argv else 96
geometry = brt.DiscGeometry(np.deg2rad([60, -80]), sources=3 * size // 2, vertices=size)
op = brt.BrokenRayTransform(brt.disc_space(size), geometry)
phantom = brt.phantoms.disc(0.5, 0.85) + brt.phantoms.paper_combined()

rng = np.random.default_rng(0)
data = brt.phantoms.add_noise(phantom.transform(geometry), 0.01, seed=rng)
data[rng.random(data.shape) < 0.002] += 3
data[0, :, size // 3] = 0
data[:, size // 2] = 0

report = brt.diagnose(op, data)
print(report)
report.plot().savefig("diagnose.png", dpi=75)

warnings.simplefilter("ignore", brt.DataWarning)  # they repeat the report
for check in (False, True):
    error = brt.relative_error(brt.reconstruct(op, data, check=check), phantom.sample(op.domain))
    print(f"check={check}: error {error:.1%}")
print("wrote diagnose.png")
