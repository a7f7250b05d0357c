"""Streaming from file to file: its memory, its time and TV's seams. Linux only."""

import contextlib
import io
import resource
import tempfile
import time
from importlib import import_module
from pathlib import Path

import numpy as np
import odl
from objects import BODY
from shared import QUICK, in_fresh_process

import odl_brt as brt
from odl_brt._cli import main

SIZE, FEW = (16, 2) if QUICK else (256, 400)
GEOMETRY = brt.DiscGeometry(np.deg2rad([45, -75]), SIZE, SIZE)


def stream(folder, slices, allowed=None):
    """Return the seconds of a run, which may allocate only `allowed` bytes."""
    scan, plane = Path(folder, "scan.npy"), BODY.transform(GEOMETRY)
    with scan.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (slices, *plane.shape)}
        np.lib.format.write_array_header_1_0(file, header)
        for z in range(slices):
            file.write(brt.phantoms.add_noise(plane, 0.02, seed=z).tobytes())
    if allowed:
        resource.setrlimit(resource.RLIMIT_DATA, (allowed, allowed))
    flags = "--scatter-angle 45deg,-75deg --axes slice,detector,source,vertex --stream --no-check"
    flags += " --method tikhonov"
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        assert (
            main(["reconstruct", str(scan), *flags.split(), "-o", f"{folder}/v{slices}.npy"]) == 0
        )
    return time.perf_counter() - start


def emission(folder, slices):
    """Stream fluorescence from file to file, with an attenuation that differs by slice."""
    import h5py  # here, so that it adds nothing to the memory of `stream`

    tomo = import_module("odl.tomo" if odl.__version__ < "1" else "odl.applications.tomo")
    size = SIZE // (1 if QUICK else 2)
    space, turn = brt.disc_space((size, size, slices)), odl.uniform_partition(0, 2 * np.pi, size)
    geometry = tomo.Parallel3dAxisGeometry(turn, space.partition.byaxis[1:])
    flat = tomo.Parallel2dGeometry(turn, space.partition.byaxis[1])
    plane = brt.EmissionTransform(brt.disc_space(size), flat, attenuation_out=BODY)
    parts = {"mu": BODY.sample(plane.domain).asarray(), "data": BODY.transform(plane)}
    with h5py.File(Path(folder, "scan.h5"), "w") as file:
        for name, values in parts.items():
            file.create_dataset(name, (size, size, slices), float, chunks=(size, size, 1))
            for z in range(slices):
                file[name][..., z] = values
        op = brt.EmissionTransform(space, geometry, attenuation_out=file["mu"])
        volume = brt.reconstruct_volume(op, file["data"], "cgls", niter=3, check=False)
        brt.io.save(Path(folder, "volume.h5"), volume)


def seams():
    """Return TV's mean error beside the chunks' ends, and elsewhere."""
    size, count, chunk = (16, 12, 4) if QUICK else (64, 64, 8)
    geometry = brt.DiscGeometry(np.deg2rad([45, -75]), size, size)
    op = brt.BrokenRayTransform(brt.disc_space((size, size, count)), geometry)
    clean = BODY.transform(geometry)[..., None] * np.ones(count)
    data = brt.phantoms.add_noise(clean, 0.05, seed=0)
    volume = brt.reconstruct_volume(op, data, "tv", slices=chunk, check=False).compute()
    truth = BODY.sample(brt.disc_space(size))
    inner = np.arange(chunk // 2, count - chunk // 2)
    errors = np.array([brt.relative_error(volume[..., z], truth) for z in inner])
    at_seams = np.isin(inner % chunk, (0, chunk - 1))
    return errors[at_seams].mean(), errors[~at_seams].mean()


if __name__ == "__main__":
    print("TV's error at the seams {:.2%}, elsewhere {:.2%}".format(*seams()))
    with tempfile.TemporaryDirectory() as folder:
        if QUICK:
            print(f"{stream(folder, FEW):.1f} s")
            emission(folder, FEW)
        else:
            few, many = (in_fresh_process(emission, folder, n)[1] for n in (FEW // 4, FEW * 5 // 2))
            print(f"emission, ten times the slices: {many / few:.2f}x the memory")
            few = in_fresh_process(stream, folder, FEW)
            many = in_fresh_process(stream, folder, 10 * FEW, allowed := 2 * 10**9)
            sizes = [
                Path(folder, name).stat().st_size / 1e9 for name in ("scan.npy", f"v{10 * FEW}.npy")
            ]
            print("scan {:.1f} GB, volume {:.1f} GB,".format(*sizes), f"allowed {allowed / 1e9} GB")
            print(f"peak memory {many[1] / 1e9:.2f} GB")
            print(
                "ten times the slices: {:.1f}x the time, {:.2f}x the memory".format(
                    *np.divide(many, few)
                )
            )
