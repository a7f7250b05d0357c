"""The order of a bare array's axes, and measured positions."""

import h5py
import numpy as np
import pytest
from helpers import G, load
from numpy.testing import assert_allclose, assert_array_equal

from odl_brt import io

DEGREES = np.arange(6) * 60.0


def test_dxchange_is_questioned_until_its_axes_are_named(tmp_path):
    order = [4, 0, 5, 2, 1, 3]
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = G[order, None], DEGREES[order]
    with pytest.raises(ValueError, match=r"1 vertices and 8 slices.*`axes`"):
        load(path)
    scan = io.load(path, axes="source,z,vertex", scatter_angle=1, sources="exchange/theta")
    assert_array_equal(scan.data, G)
    assert_allclose(scan.geometry.source_angles, np.deg2rad(DEGREES), atol=1e-12)


def test_any_order_of_axes(tmp_path):
    values = np.arange(2 * 5 * 4 * 3).reshape(2, 5, 4, 3)
    np.save(path := tmp_path / "a.npy", values.transpose(3, 2, 0, 1))
    axes = ["z", "vertex", "detector", "source"]
    assert_array_equal(load(path, axes=axes, scatter_angle=[0.5, 1]), values)
    with pytest.raises(ValueError, match="2 detectors"):
        load(path, axes=axes)


def test_a_scan_past_one_turn_has_its_repeats_averaged(tmp_path):
    np.save(path := tmp_path / "a.npy", np.vstack([G, G[:2] + 2]))
    np.savetxt(angles := tmp_path / "angles.txt", np.arange(8) * 60 + [0, 0, 0, 0, 0, 0, 0.2, -0.2])
    for sources in (angles, (0, np.deg2rad(420))):
        assert_array_equal(load(path, sources=sources), G + (np.arange(6) < 2)[:, None])


def test_a_column_of_wrapped_angles_is_named(tmp_path):
    table, header = np.roll(np.c_[DEGREES, G], 2, axis=0), "angle," + ",".join("abcdefgh")
    np.savetxt(path := tmp_path / "a.csv", table, "%g", ",", header=header, comments="")
    with pytest.raises(ValueError, match=r"column 1 \('angle'\).*`sources`"):
        load(path)
    assert_array_equal(load(path, sources="angle"), G)


def test_a_long_table_is_read_if_its_columns_are_named(tmp_path):
    beta, t = np.meshgrid(DEGREES, np.linspace(0.1, 0.8, 8), indexing="ij")
    rows = np.random.default_rng(0).permutation(np.c_[beta.ravel(), t.ravel(), G.ravel()])
    np.savetxt(path := tmp_path / "a.csv", rows, "%g", ",", header="beta,t,value", comments="")
    scan = io.load(path, scatter_angle=1)
    assert_array_equal(scan.data, G)
    assert_allclose(scan.geometry.vertex_positions, t[0])
    assert_allclose(scan.geometry.source_angles, np.deg2rad(DEGREES))
    np.savetxt(path, rows, "%g", ",")
    with pytest.raises(ValueError, match=r"long table.*`columns`"):
        load(path)
    assert_array_equal(load(path, columns={"source": 1, "vertex": 2, "value": 3}), G)


@pytest.mark.parametrize(
    "content",
    [
        '"2,625.4",12\n7.5,"1,000,000"\n',
        "2 625,4;12\n7,5;1 000 000\n",
        "2.625,4\t12\n7,5\t1.000.000\n",
        "2625.4 mV,12 mV\n7.5 mV,1e6 mV\n",
        "2625.4 mV 12mV\n7.5 mV 1e6 mV\n",
    ],
)
def test_cells_with_grouping_or_units(tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    assert_array_equal(load(tmp_path / "a.csv"), [[2625.4, 12], [7.5, 1e6]])


def test_mixed_units_are_refused_with_the_cell(tmp_path):
    (tmp_path / "a.csv").write_text("5 mV,12 mV\n7 V,3 mV\n")
    with pytest.raises(ValueError, match="line 2, column 1 holds '7 V'"):
        load(tmp_path / "a.csv")
