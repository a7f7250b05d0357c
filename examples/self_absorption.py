"""A fluorescence scan, from the beamline's file to two elements. `--quick` shrinks the run.

`docs/emission.md` explains each step. `beamline.py` simulates the file.
"""

import sys

import beamline
import h5py
import matplotlib.pyplot as plt
import numpy as np
import odl
import xraydb
from beamline import tomo

import odl_brt as brt

beamline.write("scan.h5", *((24, 30) if "--quick" in sys.argv else (64, 90)))

with h5py.File("scan.h5") as file:
    group = file["exchange"]
    theta, step = np.deg2rad(group["theta"]), group["data"].attrs["step_mm"]
    # The file has [view, slice, beam], and ODL has [view, beam, slice].
    scans = {
        name: (group[name][...] / group["monitor"][...]).transpose(0, 2, 1)
        for name in ("data", "Fe", "Zn")
    }
_, beams, slices = scans["data"].shape
space = brt.disc_space((beams, beams, slices), radius=beams * step / 2)
geometry = tomo.Parallel3dAxisGeometry(odl.nonuniform_partition(theta), space.partition.byaxis[1:])

# The transmission scan is an ordinary ray transform. It shows the faults of the stage best.
stage = brt.calibrate(brt.EmissionTransform(space, geometry), -np.log(scans["data"]))
print(stage)
mu = brt.reconstruct(stage.op, stage.data, "tv", oversample=2).asarray()

images = {}
for name in ("Fe", "Zn"):
    energy = xraydb.xray_lines(name)["Ka1"].energy
    beam, line = xraydb.material_mu("SiO2", np.array([12_000, energy]), density=2.4)
    op = brt.EmissionTransform(
        space, geometry, attenuation_in=mu, attenuation_out=line / beam * mu, shifts=stage.op.shifts
    )
    found = brt.calibrate(op, scans[name], fit="attenuation")
    images[name] = brt.reconstruct(found.op, found.data, "tv", oversample=2)
    factor = found.parameters[0].value
    depth = 1000 / (factor * line / beam * np.quantile(mu, 0.8))
    print(
        f"{name}: {factor:.2f} times the tabulated attenuation; its light sees {depth:.0f} um deep"
    )

figure, axes = plt.subplots(1, 3, figsize=(11, 3), layout="constrained")
for ax, (name, scan) in zip(axes, scans.items(), strict=True):
    figure.colorbar(ax.imshow(scan[..., 0].T, origin="lower", aspect="auto"), ax=ax)
    ax.set(title=name.replace("data", "transmission"), xlabel="view", ylabel="beam")
figure.savefig("self_absorption_scans.png", dpi=80)

plain = brt.EmissionTransform(space, geometry)
truths = beamline.ELEMENTS | {"attenuation": beamline.attenuation(beamline.BEAM)}
raw = scans | {"attenuation": -np.log(scans["data"])}
figure, axes = plt.subplots(2, 3, figsize=(10, 5.6), layout="constrained")
for column, (name, image) in zip(axes.T, ({"attenuation": mu} | images).items(), strict=True):
    truth, before = truths[name].sample(space), brt.reconstruct(plain, raw[name], "tv", check=False)
    for ax, shown, state in zip(column, (before, image), ("as scanned", "corrected"), strict=True):
        print(title := f"{name}, {state}: {brt.relative_error(shown, truth):.1%} off")
        levels = {"vmin": 0, "vmax": truth.asarray().max()}
        figure.colorbar(
            ax.imshow(space.element(shown).asarray()[..., 0].T, origin="lower", **levels), ax=ax
        )
        ax.set(title=title, xticks=[], yticks=[])
figure.savefig("self_absorption.png", dpi=80)
