"""Scattered and transmitted light in one problem. Needs ASTRA. `--quick` shrinks the run.

One detector at 30 degrees loses the outer ring, and a dozen straight views leave streaks. Together
they recover more than either does.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import odl

import odl_brt as brt

try:
    from odl.applications import tomo
except ImportError:  # ODL 0.8.3
    from odl import tomo

size = 32 if "--quick" in sys.argv else 128
phantom = brt.phantoms.paper_combined()
space, fine_space = (brt.disc_space(n, dtype="float32") for n in (size, 4 * size))
truth = phantom.sample(space)

scattered = brt.BrokenRayTransform(space, brt.DiscGeometry(np.pi / 6, size, size))
broken_rays = scattered.range.element(phantom.transform(scattered.geometry).astype("float32"))

views = tomo.Parallel2dGeometry(
    odl.uniform_partition(0, np.pi, 12), odl.uniform_partition(-1, 1, size)
)
transmitted = tomo.RayTransform(space, views, impl="astra_cpu")
straight_rays = tomo.RayTransform(fine_space, views, impl="astra_cpu")(phantom.sample(fine_space))

joint = odl.BroadcastOperator(scattered, transmitted)
problems = {
    "scattered": (scattered, broken_rays),
    "transmitted": (transmitted, straight_rays),
    "both": (joint, joint.range.element([broken_rays, straight_rays])),
}

figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, (name, (op, data)) in zip(axes, problems.items(), strict=True):
    image = space.zero()
    odl.solvers.conjugate_gradient_normal(op, image, data, niter=20)
    title = f"{name}: whole error {brt.relative_error(image, truth, region=1.0):.1%}"
    print(title)
    ax.imshow(image.asarray().T, origin="lower", vmin=-0.1, vmax=1.1)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("joint_transmission.png", dpi=80)
print("wrote joint_transmission.png")
