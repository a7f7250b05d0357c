"""A stack too large for memory, spread over Dask workers. `--quick` shrinks the run.

Scan and volume stay on disk, and a worker holds one slab of slices at a time. For a real cluster,
point `Client` at its scheduler and use a folder that every worker can reach.

A direct method treats each slice alone, so its slabs have no seams; the workers share one
factorisation through `cache_dir`. TV couples neighbouring slices, so a slab's outer slices lack a
neighbour and come out noisier. Each slab is therefore solved with a halo that is then dropped. All
slabs get one alpha, since a step in alpha would show as a seam too.
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client, LocalCluster

import odl_brt as brt

SIZE, SLICES, SLAB = (24, 12, 5) if "--quick" in sys.argv else (96, 240, 24)
HALO = 4


def cross_section(index):
    """Return one slice of a helical rod."""
    turn = 2 * np.pi * index / SLICES
    return brt.phantoms.disc(1.0, 0.15, centre=(0.25 * np.cos(turn), 0.25 * np.sin(turn)))


def read_slab(folder, geometry, slab):
    """Return the transform and the data of some slices. The files have z first."""
    data = np.moveaxis(np.load(folder / "scan.npy", mmap_mode="r")[slab], 0, -1)
    return brt.BrokenRayTransform(brt.disc_space((SIZE, SIZE, data.shape[-1])), geometry), data


def invert_slab(folder, geometry, start, method, options, halo):
    first = max(start - halo, 0)
    op, data = read_slab(folder, geometry, slice(first, start + SLAB + halo))
    images = brt.reconstruct(op, data, method, **options).asarray()
    volume = np.load(folder / "volume.npy", mmap_mode="r+")
    volume[start : start + SLAB] = np.moveaxis(images, -1, 0)[start - first :][:SLAB]
    volume.flush()


def main(folder):
    geometry = brt.DiscGeometry(np.pi / 4, SIZE, SIZE)
    create = np.lib.format.open_memmap
    scan = create(folder / "scan.npy", "w+", "float32", (SLICES, *geometry.shape))
    volume = create(folder / "volume.npy", "w+", "float32", (SLICES, SIZE, SIZE))
    for z in range(SLICES):
        scan[z] = brt.phantoms.add_noise(cross_section(z).transform(geometry), 0.1, seed=z)
    scan.flush()

    op, data = read_slab(folder, geometry, slice(SLAB))
    direct = {"alpha": brt.tikhonov(op, op.domain.zero(), data, cache_dir=folder).parameter}
    total = {"alpha": brt.tv(op, op.domain.zero(), data).parameter}
    runs = {
        "Tikhonov": ("tikhonov", direct | {"cache_dir": folder}, 0),
        "TV, no halo": ("tv", total, 0),
        "TV": ("tv", total, HALO),
    }
    truths = [cross_section(z).sample(brt.disc_space(SIZE)) for z in range(SLICES)]
    at_seams = np.isin(np.arange(SLICES) % SLAB, (0, SLAB - 1))
    at_seams[[0, -1]] = False
    figure, ax = plt.subplots(figsize=(9, 3.2), layout="constrained")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        client.run(brt.set_num_threads, 1)
        for name, run in runs.items():
            starts = range(0, SLICES, SLAB)
            client.gather([client.submit(invert_slab, folder, geometry, z, *run) for z in starts])
            errors = np.array(list(map(brt.relative_error, volume, truths)))
            print(f"{name}: mean error {errors.mean():.1%}, at seams {errors[at_seams].mean():.1%}")
            ax.plot(100 * errors, label=name)
    ax.set(xlabel="slice", ylabel="error (%)", ylim=(0, None))
    ax.legend()
    figure.savefig("dask_volume.png", dpi=80)
    print("wrote dask_volume.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
