"""MATLAB, Octave, HDF5, NetCDF and workbooks: which arrays a file offers, and their values."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import G, load, run_python
from numpy.testing import assert_array_equal

OCTAVE = Path(__file__).parents[1] / "data" / "octave"
FLAT = np.ones(G.shape)


@pytest.mark.parametrize("name", ["text", "hdf5", "v7"])
def test_structs_and_cells_that_octave_wrote(name):
    path = OCTAVE / f"{name}.mat"
    assert_array_equal(load(path, key="scan/sinogram"), G)
    assert_array_equal(load(path, key="scan/parts/1"), G.astype("int16"), strict=True)
    assert_array_equal(load(path, key="scan/parts/2"), np.stack([G, 2 * G], axis=-1))
    with pytest.raises(ValueError, match=r"4 arrays(?=.*'flat')(?=.*'scan/sinogram')"):
        load(path)


@pytest.mark.parametrize("name", ["ascii", "v4"])
def test_plain_matrices_that_octave_wrote(name):
    assert_array_equal(load(OCTAVE / f"{name}.mat"), G)


def test_octaves_own_binary_format_is_refused_by_name():
    with pytest.raises(ValueError, match=r"Octave's own binary.*save -v7"):
        load(OCTAVE / "binary.mat")


def test_octaves_text_with_one_variable_or_two(tmp_path):
    rows = "\n".join(" ".join(map(str, row)) for row in G)
    variable = f"# name: NAME\n# type: matrix\n# rows: 6\n# columns: 8\n{rows}\n\n\n"
    (path := tmp_path / "a.mat").write_text(variable.replace("NAME", "g"))
    assert_array_equal(load(path), G)
    path.write_text(variable.replace("NAME", "g") + variable.replace("NAME", "h"))
    with pytest.raises(ValueError, match=r"'g' \(6, 8\), 'h' \(6, 8\)"):
        load(path)


def test_a_struct_is_seen_beside_a_flat_field(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"scan": {"sinogram": G}, "flat": FLAT})
    with pytest.raises(ValueError, match=r"'flat'.*'scan/sinogram'"):
        load(path)
    assert_array_equal(load(path, key="scan.sinogram"), G)
    with pytest.raises(ValueError, match="max_bytes"):
        load(path, key="scan/sinogram", max_bytes=200)


def test_cells_of_matlab_7_3(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["#refs#/a"], file["#refs#/b"] = FLAT.T, G.T
        file["parts"] = np.array([[file["#refs#/a"].ref], [file["#refs#/b"].ref]], h5py.ref_dtype)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(load(path, key="parts/2"), G)


def test_hard_and_soft_links_are_names_of_one_array(tmp_path):
    with h5py.File(path := tmp_path / "a.nxs", "w") as file:
        file["entry/data/data"] = G
        file["entry/detector/data"] = file["entry/data/data"]
        file["entry/soft"] = h5py.SoftLink("/entry/detector/data")
        file["entry/loop"] = h5py.SoftLink("/entry")
    for key in (None, "entry/detector/data", "/entry/soft"):
        assert_array_equal(load(path, key=key), G)


@pytest.mark.parametrize("target", ["below/frames.h5", "../frames.h5", "lost.h5"])
def test_external_links_stay_within_the_folder(tmp_path, target):
    (tmp_path / "scan" / "below").mkdir(parents=True)
    for name in ("frames.h5", "scan/below/frames.h5"):
        with h5py.File(tmp_path / name, "w") as file:
            file["data"] = G
    with h5py.File(path := tmp_path / "scan" / "a.nxs", "w") as file:
        file["flat"], file["data"] = FLAT, h5py.ExternalLink(target, "data")
    with pytest.raises(ValueError, match=r"'data'.*'flat'"):
        load(path)
    if target.startswith("below"):
        assert_array_equal(load(path, key="data"), G)
    else:
        with pytest.raises(ValueError, match=f"external link to '{target}'"):
            load(path, key="data")


@pytest.mark.parametrize("classic", [True, False])
def test_packed_values_and_fill_values(tmp_path, classic):
    path, packed = tmp_path / "a.nc", np.where(G == 0, -999, 4 * (G - 10)).astype("int16")
    attributes = {"scale_factor": 0.25, "add_offset": 10.0, "_FillValue": np.int16(-999)}
    if classic:
        with scipy.io.netcdf_file(path, "w") as file:
            file.createDimension("beta", 6)
            file.createDimension("t", 8)
            (variable := file.createVariable("g", "h", ("beta", "t")))[:] = packed
            for name, value in attributes.items():
                setattr(variable, name, value)
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("g", data=packed).attrs.update(attributes)
    assert_array_equal(load(path), np.where(G == 0, np.nan, G))
    with pytest.raises(ValueError, match="max_bytes"):
        load(path, max_bytes=50)


@pytest.mark.slow
def test_a_filter_is_loaded_or_its_package_named(tmp_path):
    hdf5plugin = pytest.importorskip("hdf5plugin")
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("g", data=G, **hdf5plugin.Bitshuffle())
    script = f"""
import sys, odl_brt as brt
for _ in range(2):
    if sys.modules.pop("hdf5plugin", "absent") == "absent":
        sys.modules["hdf5plugin"] = None
    try:
        print(brt.io.load({str(path)!r}, rows="source", scatter_angle=1).data.sum())
    except ImportError as error:
        print(error)
"""
    without, with_it = run_python("-c", script).splitlines()
    assert "pip install hdf5plugin" in without
    assert int(with_it) == G.sum()


@pytest.mark.slow
def test_a_file_that_is_being_written_is_not_called_damaged(tmp_path):
    script = (
        "import h5py, sys; f = h5py.File(sys.argv[1], 'w'); f.flush(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "a.h5"], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(ValueError, match="locked by a program"):
            load(tmp_path / "a.h5")
        writer.communicate(b"\n")


def test_a_workbook_with_one_table(tmp_path, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["My scan"], [], list("abcdefgh"), *(G / 8).tolist()):
        book.active.append(row)
    book.create_sheet("Notes").append(["measured in May"])
    book.save(path := tmp_path / "a.xlsx")
    assert_array_equal(load(path), G / 8)
    with pytest.raises(ValueError, match="max_bytes"):
        load(path, max_bytes=1000)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        load(path)
