"""Reconstruct a volume that stays on disk, a few slices at a time. `--quick` shrinks the run.

To use a cluster, make a `dask.distributed.Client` first; nothing else changes.
"""

import sys
import tempfile

import matplotlib.pyplot as plt
import numpy as np

import odl_brt as brt

size, slices = (24, 12) if "--quick" in sys.argv else (96, 240)
geometry = brt.DiscGeometry(np.pi / 4, size, size)
turns = np.linspace(0, 2 * np.pi, slices)
helix = [brt.phantoms.disc(1, 0.2, centre=(0.25 * np.cos(t), 0.25 * np.sin(t))) for t in turns]

with tempfile.TemporaryDirectory() as folder:
    clean = np.array([rod.transform(geometry) for rod in helix])
    np.save(f"{folder}/scan.npy", brt.phantoms.add_noise(clean, 0.03, seed=0))

    scan = brt.io.load(
        f"{folder}/scan.npy", scatter_angle=np.pi / 4, axes="slice,source,vertex", lazy=True
    )
    op = brt.BrokenRayTransform(brt.disc_space((size, size, slices)), scan.geometry)
    volume = brt.reconstruct_volume(op, scan.data)
    side = volume[:, size // 2].compute()

truth = np.array([rod.sample(brt.disc_space(size)).asarray()[:, size // 2] for rod in helix]).T
print(f"error in the plane y = 0: {np.linalg.norm(side - truth) / np.linalg.norm(truth):.1%}")
plt.colorbar(plt.imshow(side, cmap="gray", origin="lower"), shrink=0.5)
plt.gca().set(xlabel="slice", ylabel="x (pixels)", title="A helical rod, cut at y = 0")
plt.savefig("dask_volume.png", dpi=80, bbox_inches="tight")
