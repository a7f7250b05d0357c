"""A stack too large for memory, spread over Dask workers. `--quick` shrinks the run.

Scan and volume stay on disk, and a worker holds one slab of slices at a time. The workers share
one factorisation through `cache_dir`. For a real cluster, point `Client` at its scheduler and use
a folder that every worker can reach.
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client, LocalCluster

import odl_brt as brt

SIZE, SLICES, SLAB = (24, 12, 5) if "--quick" in sys.argv else (150, 1024, 64)


def cross_section(index):
    """Return one slice of a helical rod."""
    turn = 4 * np.pi * index / SLICES
    return brt.phantoms.disc(1.0, 0.15, centre=(0.25 * np.cos(turn), 0.25 * np.sin(turn)))


def invert_slab(folder, geometry, slab):
    """Turn slices of the scan into slices of the volume. Both files have z first."""
    data = np.moveaxis(np.load(folder / "scan.npy", mmap_mode="r")[slab], 0, -1)
    op = brt.BrokenRayTransform(brt.disc_space((SIZE, SIZE, data.shape[-1])), geometry)
    images = brt.tikhonov_op(op, cache_dir=folder)(data).asarray()
    volume = np.load(folder / "volume.npy", mmap_mode="r+")
    volume[slab] = np.moveaxis(images, -1, 0)
    volume.flush()


def main(folder):
    geometry = brt.DiscGeometry(np.pi / 4, SIZE, SIZE)
    create = np.lib.format.open_memmap
    scan = create(folder / "scan.npy", "w+", "float32", (SLICES, *geometry.shape))
    volume = create(folder / "volume.npy", "w+", "float32", (SLICES, SIZE, SIZE))
    for index in range(SLICES):
        scan[index] = cross_section(index).transform(geometry)
    scan.flush()

    space = brt.disc_space(SIZE)
    brt.tikhonov_op(brt.BrokenRayTransform(space, geometry), cache_dir=folder)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        client.run(brt.set_num_threads, 1)
        slabs = [slice(start, start + SLAB) for start in range(0, SLICES, SLAB)]
        client.gather([client.submit(invert_slab, folder, geometry, slab) for slab in slabs])

    checked = range(0, SLICES, max(SLICES // 32, 1))
    worst = max(brt.relative_error(volume[z], cross_section(z).sample(space)) for z in checked)
    print(f"{SLICES} slices; worst error {worst:.1%}")
    figure, ax = plt.subplots(figsize=(9, 2.6), layout="constrained")
    ax.imshow(volume.sum(axis=2).T, origin="lower", aspect="auto")
    ax.set(xlabel="slice", ylabel="x (pixels)", title="The volume, summed along y")
    figure.savefig("dask_volume.png", dpi=80)
    print("wrote dask_volume.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
