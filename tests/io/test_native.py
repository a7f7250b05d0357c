"""The package's own format, and writing."""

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


def test_round_trips(tmp_path):
    io.save(tmp_path / "a.npz", SCAN)
    assert_is_the_scan(io.load(tmp_path / "a.npz"))
    volume = random_element(brt.disc_space((3, 4, 2), dtype="complex64", height=7))
    io.save(tmp_path / "a.npz", volume)
    assert io.load(tmp_path / "a.npz").image == volume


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


def test_a_newer_version_is_refused(tmp_path):
    with np.load(DATA / "scan-v1.npz") as arrays:
        np.savez(tmp_path / "new.npz", **{**arrays, "format_version": 3})
    with pytest.raises(ValueError, match=r"new\.npz.* is 3.*upgrade"):
        io.load(tmp_path / "new.npz")
