"""The package's own format, and writing."""

import os
from pathlib import Path

import matplotlib.image
import numpy as np
import odl
import pytest
import scipy.io
import tifffile
from helpers import random_element

import odl_brt as brt
from odl_brt import io

DATA = Path(__file__).parents[1] / "data"
GEOMETRY = brt.DiscGeometry([0.5, -1.25], 3, [-1.0, 0.5], radius=2.0)
SLAB = brt.SlabGeometry([0.5, -1.25], 3, [-0.5, 0.25], width=3.0, thickness=1.0)
OFFSET = brt.DiscGeometry(0.5, 3, 2, radius=2.0, beam_offset=-0.125)
SCAN = io.Scan(np.arange(12, dtype="uint16").reshape(2, 3, 2), GEOMETRY, gain=[10, 20], dark=1.5)
SPACE = odl.uniform_discr([-1, 0], [2, 1], (3, 2), dtype="float32")
IMAGE = SPACE.element(np.arange(6, dtype="float32").reshape(3, 2))


def assert_is_the_scan(scan):
    assert scan.geometry == GEOMETRY
    np.testing.assert_array_equal(scan.data, SCAN.data, strict=True)
    assert (scan.gain.tolist(), scan.dark) == ([10, 20], 1.5)


def test_version_1_files_still_open():
    # These two files are never to be rewritten.
    assert_is_the_scan(io.load(DATA / "scan-v1.npz"))
    stored = io.load(DATA / "image-v1.npz")
    assert (stored.image, stored.geometry) == (IMAGE, GEOMETRY)


def test_version_2_files_still_open():
    # Nor are these.
    slab, offset = io.load(DATA / "slab-v2.npz"), io.load(DATA / "offset-v2.npz")
    assert (slab.geometry, offset.geometry, offset.image) == (SLAB, OFFSET, IMAGE)
    np.testing.assert_array_equal(slab.data, SCAN.data, strict=True)


STAR = brt.LegGeometry.star([[0, 0], [0.5, 0]], [0, 2], weights=[1, -1], decay=0.5, moment=1)
BROKEN = brt.LegGeometry.broken([0, -1], [[0, 0], [0, 0.5]], [[[1, 1]], [[-1, 1]]])


def test_version_3_stays_readable():
    star, broken = io.load(DATA / "star-v3.npz"), io.load(DATA / "broken-v3.npz")
    assert star.data.tolist() == [1, 2]
    np.testing.assert_allclose(star.geometry.ends, STAR.ends)
    assert repr(star.geometry) == repr(STAR)
    assert (broken.geometry, broken.image) == (BROKEN, IMAGE)


@pytest.mark.parametrize(
    ("geometry", "version"), [(GEOMETRY, 1), (SLAB, 2), (OFFSET, 2), (STAR, 3), (BROKEN, 3)]
)
def test_the_oldest_version_that_can_hold_a_scan_is_written(tmp_path, geometry, version):
    io.save(tmp_path / "a.npz", io.Scan(np.ones(geometry.shape), geometry))
    with np.load(tmp_path / "a.npz") as arrays:
        assert arrays["format_version"] == version
    assert io.load(tmp_path / "a.npz").geometry == geometry


def test_round_trips(tmp_path):
    io.save(tmp_path / "a.npz", SCAN)
    assert_is_the_scan(io.load(tmp_path / "a.npz"))
    volume = random_element(brt.disc_space((3, 4, 2), dtype="complex64", height=7))
    io.save(tmp_path / "b.npz", volume)
    assert io.load(tmp_path / "b.npz").image == volume


def test_arrays_are_x_y_and_pictures_upright(tmp_path):
    for suffix in ("npy", "mat", "tif", "png"):
        io.save(tmp_path / f"a.{suffix}", IMAGE)
    upright = np.array([[1, 3, 5], [0, 2, 4]])
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), IMAGE.asarray())
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "a.mat")["image"], IMAGE.asarray())
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), upright)
    grey = matplotlib.image.imread(tmp_path / "a.png")[..., 0]
    np.testing.assert_allclose(grey, upright / 5, atol=0.01)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.png"
    path.write_text("old")
    with pytest.raises(ValueError, match="cannot hold"):
        io.save(path, brt.disc_space((2, 2, 2)).one())
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_tiff_pages_are_the_slices_in_order(tmp_path):
    space = brt.disc_space((2, 2, 5))
    io.save(tmp_path / "a.tif", space.element(np.ones(space.shape) * np.arange(5)))
    assert tifffile.imread(tmp_path / "a.tif")[:, 0, 0].tolist() == [0, 1, 2, 3, 4]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes")
def test_a_replaced_file_keeps_its_mode_and_a_protected_one_stays(tmp_path):
    path = tmp_path / "a.npy"
    path.touch()
    path.chmod(0o604)
    io.save(path, IMAGE)
    assert path.stat().st_mode & 0o777 == 0o604
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="write-protected"):
        io.save(path, SPACE.one(), overwrite=True)
    np.testing.assert_array_equal(np.load(path), IMAGE.asarray())


def test_a_newer_version_is_refused(tmp_path):
    with np.load(DATA / "scan-v1.npz") as arrays:
        np.savez(tmp_path / "new.npz", **{**arrays, "format_version": 4})
    with pytest.raises(ValueError, match=r"new\.npz.* is 4.*upgrade"):
        io.load(tmp_path / "new.npz")
