"""What other writers mean by their marks: missing readings, frames and positions."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import odl
import pandas
import pytest
import scipy.io
import tifffile
import zarr
from helpers import tomo

import odl_brt as brt

DATA = np.random.default_rng(0).integers(1, 9999, (9, 6)) / 8
BARE = {"rows": "source", "scatter_angle": 0.7}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("hole", [np.s_[4, 2], np.s_[0, 0], np.s_[8, 5], np.s_[0], np.s_[3]])
@pytest.mark.parametrize(
    "style",
    [{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}, {"na_rep": "n/a"}, {"na_rep": "#N/A"}],
)
@pytest.mark.parametrize("header", [False, list("abcdef")])
def test_an_empty_cell_is_a_missing_reading(hole, style, header):
    values = DATA.copy()
    values[hole] = np.nan
    pandas.DataFrame(values).to_csv("a.csv", header=header, index=False, **style)
    np.testing.assert_array_equal(brt.io.load("a.csv", **BARE).data, values)


def test_an_empty_cell_of_a_workbook_is_a_missing_reading():
    values = np.where(np.eye(*DATA.shape), np.nan, DATA)
    pandas.DataFrame(values).to_excel("a.xlsx", header=False, index=False)
    np.testing.assert_array_equal(brt.io.load("a.xlsx", **BARE).data, values)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac-roman"])
def test_any_usual_encoding_gives_the_same_numbers(encoding):
    with open("a.txt", "w", encoding=encoding, newline="\r\n") as file:
        np.savetxt(file, DATA, delimiter="\t", header="Probe bei 30°, 5 µm", comments="")
    np.testing.assert_array_equal(brt.io.load("a.txt", **BARE).data, DATA)


@pytest.mark.parametrize("jitter", [1e-6, 1e-3, 1e-2])
@pytest.mark.parametrize("seed", range(3))
def test_the_positions_of_a_motor_log_lie_on_their_grid(jitter, seed):
    rng = np.random.default_rng(seed)
    beta, t = np.indices(DATA.shape) + rng.normal(0, jitter, (2, *DATA.shape))
    log = {"beta": 40 * beta.ravel(), "t": (t.ravel() + 1) / 6, "value": DATA.ravel()}
    pandas.DataFrame(log).sample(frac=1, random_state=seed).to_csv("a.csv", index=False)
    scan = brt.io.load("a.csv", scatter_angle=0.7)
    np.testing.assert_array_equal(scan.data, DATA)
    steps = np.rad2deg(scan.geometry.source_angles) / 40, 6 * scan.geometry.vertex_positions - 1
    for found in steps:
        np.testing.assert_allclose(found, np.arange(found.size), atol=5 * jitter)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory")
def test_a_table_beyond_the_cap_on_memory_is_refused():
    Path("a.csv").write_text(("1," * 999 + "1\n") * 15_000)
    program = (
        "import psutil, resource, odl_brt._cli as cli, odl_brt._cli.reconstruction;"
        "cap = psutil.Process().memory_info().vms + 100_000_000;"
        "resource.setrlimit(resource.RLIMIT_AS, (cap, cap));"
        "cli.main('reconstruct a.csv --rows source --scatter-angle 40deg -o a.png'.split())"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)
    assert b"a.csv" in done.stderr
    assert b"needs about" in done.stderr


@pytest.mark.parametrize("control", ["i1", "u1"])
@pytest.mark.parametrize(("unit", "factor"), [("degree", 1), ("rad", np.pi / 180)])
def test_nxtomo_gives_the_sources_without_its_alignment_frames(control, unit, factor):
    keys, degrees = np.array([2, 1, 0, 0, 3, 0, 0, -1]), [0, 0, 270, 180, 5, 100, 10, 180]
    frames = np.array([10, 1010, 503, 502, 0, 501, 500, 900], "u2")
    with h5py.File("a.nx", "w") as file:
        file["entry/sample/rotation_angle"] = factor * np.array(degrees, float)
        file["entry/sample/rotation_angle"].attrs["units"] = unit
        detector = file.create_group("entry/instrument/detector")
        detector["data"] = frames[:, None, None] * np.ones((2, 5), "u2")
        detector["image_key"], detector["image_key_control"] = keys.clip(0), keys.astype(control)
    scan = brt.io.load("a.nx", axes="source,z,vertex", scatter_angle=0.7)
    np.testing.assert_allclose(np.rad2deg(scan.geometry.source_angles), [10, 100, 180, 270])
    assert scan.data[:, 0, 0].tolist() == [500, 501, 502, 503]
    assert (np.unique(scan.gain), np.unique(scan.dark)) == ([1000], [10])


@pytest.mark.parametrize(
    ("kind", "attributes", "stored", "meant"),
    [
        ("f", {}, 9.969209968386869e36, np.nan),
        ("h", {}, -32767, np.nan),
        ("b", {}, -127, -127),
        ("h", {"_FillValue": np.int16(-1)}, -32767, -32767),
        ("h", {"valid_range": np.int16([0, 100])}, 101, np.nan),
        ("h", {"valid_min": np.int16(0)}, -1, np.nan),
        ("h", {"valid_max": np.int16(100), "scale_factor": 4.0}, 50, 200),
        ("b", {"_Unsigned": "true"}, -56, 200),
        ("b", {"_Unsigned": "false"}, -56, -56),
    ],
)
def test_netcdf_marks_its_missing_readings(kind, attributes, stored, meant):
    with scipy.io.netcdf_file("a.nc", "w") as file:
        file.createDimension("s", 4)
        file.createDimension("v", 3)
        variable = file.createVariable("g", kind, ("s", "v"))
        variable[:] = np.where(np.eye(4, 3), stored, np.arange(12).reshape(4, 3))
        for name, value in attributes.items():
            setattr(variable, name, value)
    data = brt.io.load("a.nc", **BARE).data
    np.testing.assert_array_equal(np.diag(data), meant)
    assert np.isfinite(data[3]).all()


def write_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["data"] = values


def write_folder(path, values):
    os.mkdir(path)
    for z, page in enumerate(values):
        np.savetxt(f"{path}/{z}.csv", page)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", np.save),
        ("a.tif", tifffile.imwrite),
        ("a.zarr", zarr.save),
        ("a.h5", write_hdf5),
        ("pages", write_folder),
    ],
)
def test_a_lazy_array_keeps_its_files_in_another_folder(name, write):
    for factor in (1, 2):
        os.mkdir(f"run{factor}")
        write(f"run{factor}/{name}", np.stack([factor * DATA] * 2))
    os.chdir("run1")
    data = brt.io.load(name, axes="z,source,vertex", scatter_angle=0.7, lazy=True).data
    os.chdir("../run2")
    np.testing.assert_array_equal(data[..., 1].compute(), DATA)


def test_our_ome_zarr_loads_after_labels_were_added():
    volume = brt.disc_space((8, 8, 2)).one()
    brt.io.save("a.ome.zarr", volume)
    labels = zarr.open_group("a.ome.zarr").create_group("labels")
    labels.attrs["labels"] = ["grains"]
    labels.create_group("grains")["0"] = np.full((2, 8, 8), 7, "u1")
    assert brt.io.load("a.ome.zarr").image == volume


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif"])
@pytest.mark.parametrize("side", [1e-12, 1e-10, 1e10])
def test_a_tiff_holds_pixels_of_any_size(suffix, side):
    space = odl.uniform_discr([0, 0, 0], np.multiply(side, (4, 3, 2)), (4, 3, 2), "float32")
    brt.io.save(f"a{suffix}", space.one(), unit="m")
    np.testing.assert_allclose(brt.io.load(f"a{suffix}").image.space.cell_sides, side)


def test_a_persisted_volume_saves():
    op = brt.BrokenRayTransform(brt.disc_space((12, 12, 4)), brt.DiscGeometry(1.6, 18, 12))
    volume = brt.reconstruct_volume(op, op(op.domain.one()), "cgls", check=False).persist()
    brt.io.save("a.h5", volume)
    assert brt.io.load("a.h5").image == op.domain.element(volume.compute())


def test_an_operator_pickles_with_its_attenuation_in_hdf5():
    space = brt.disc_space((8, 8, 2))
    views = tomo().parallel_beam_geometry(space)
    write_hdf5("a.h5", np.random.default_rng(0).random(space.shape))
    with h5py.File("a.h5") as file:
        op = brt.EmissionTransform(space, views, attenuation_in=file["data"])
        assert pickle.loads(pickle.dumps(op))(space.one()) == op(space.one())
