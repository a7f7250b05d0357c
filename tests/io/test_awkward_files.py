"""Files as instruments and other programs really write them."""

import errno
import logging
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from helpers import G, load, write_ome_parts

import odl_brt as brt

RAYS = [(beta, t, beta / 100 + t) for beta in (0, 120, 240) for t in (0.2, 0.5, 0.8)]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("beta;t;value\n[deg];[mm];[V]", "{};{};{}"),
        ("time,beta (deg),t,,value,remark", "2031-01-05 10:00,{},{},,{},fine"),
    ],
)
def test_tables_with_units_dates_and_notes(tmp_path, head, row):
    (tmp_path / "a.csv").write_text("\n".join([head, *(row.format(*ray) for ray in RAYS)]))
    scan = brt.io.load(tmp_path / "a.csv", scatter_angle=0.5)
    np.testing.assert_allclose(scan.geometry.source_angles, np.deg2rad([0, 120, 240]))
    np.testing.assert_allclose(scan.data.ravel(), np.array(RAYS)[:, 2])


def test_matlab_packed_doubles_beside_an_object(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"scan": G.astype("uint8")})
    content = bytearray(path.read_bytes())
    content[144] = 6  # the class is double, and the storage stays uint8
    opaque = struct.pack("<6I", 14, 24, 6, 8, 17, 0) + struct.pack("<HH4s", 1, 3, b"obj")
    path.write_bytes(content[:128] + opaque + content[128:])
    data = load(path, key="scan")
    assert data.dtype == np.float64
    np.testing.assert_array_equal(data, G)


def test_matlab_73_sparse_matrices_and_struct_arrays(tmp_path):
    sparse = scipy.sparse.csc_array(G * (G > 9.0))
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        group = file.create_group("thin")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=len(G))
        group.update(data=sparse.data * 1.0, ir=sparse.indices, jc=sparse.indptr)
        runs = [file.create_dataset(f"#refs#/{k}", data=G.T * k) for k in (1.0, 2.0)]
        file["runs/scan"] = np.array([[run.ref] for run in runs], h5py.ref_dtype)
        file["runs"].attrs["MATLAB_class"] = np.bytes_("struct")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_array_equal(load(path, key="thin"), sparse.toarray())
    for key in ("runs/2/scan", "runs/scan/2"):
        np.testing.assert_array_equal(load(path, key=key), 2 * G)


def test_ome_tiff_in_several_files(tmp_path):
    planes = np.stack([G * k for k in range(4)]).astype("f4")
    write_ome_parts(tmp_path, planes)
    data = load(tmp_path / "p0.ome.tif", axes="slice,source,vertex")
    np.testing.assert_array_equal(data, np.moveaxis(planes, 0, -1))
    (tmp_path / "p1.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"p1\.ome\.tif"):
        load(tmp_path / "p0.ome.tif", axes="slice,source,vertex")


def test_a_tiff_cut_between_pages_is_refused_without_a_logger(tmp_path, caplog):
    caplog.set_level(logging.CRITICAL + 1, "tifffile")
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        for k in range(5):
            file.write(G.astype("f4") * k, metadata=None)
    with tifffile.TiffFile(path) as file:
        end = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(ValueError, match="cut short"):
        load(path, axes="slice,source,vertex")


def test_hdf5_on_a_file_system_without_locks(tmp_path, monkeypatch):
    class Unlockable(h5py.File):
        def __init__(self, name, mode="r", **options):
            if not isinstance(name, h5py.h5f.FileID) and options.get("locking") is not False:
                raise OSError(errno.ENOSYS, "unable to lock file, errno = 38, error message = ''")
            super().__init__(name, mode, **options)

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan"] = G
    monkeypatch.setattr(h5py, "File", Unlockable)
    np.testing.assert_array_equal(load(tmp_path / "a.h5"), G)
