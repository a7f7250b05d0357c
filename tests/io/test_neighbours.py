"""Files that other libraries write, and our files as other libraries read them."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
import odl
import pytest
import tifffile
from helpers import load, random_element
from hypothesis import given
from hypothesis import strategies as st

import odl_brt as brt
from odl_brt._cli import main

zarr = pytest.importorskip("zarr")
FORMATS = [2] if zarr.__version__.startswith("2.") else [2, 3]
STACK = np.random.default_rng(0).random((12, 7, 6), "f4") + 1
PAGES = np.moveaxis(STACK, -1, 0)
SUFFIXES = ".tif", ".ome.tif", ".h5", ".zarr", ".ome.zarr"


@pytest.mark.slow
@given(
    st.lists(st.tuples(st.integers(1, 7), st.floats(-5, 5), st.floats(0.1, 9)), min_size=2).map(
        lambda axes: axes[:3]
    ),
    st.sampled_from([1e-6, 1.0, 1e4]),
    st.sampled_from([None, "mm", "µm", "microns", "\N{ANGSTROM SIGN}", "inch"]),
    st.sampled_from(["float32", "float64"]),
)
def test_an_image_comes_back_with_its_space(axes, scale, unit, dtype):
    shape, low, extent = zip(*axes, strict=True)
    space = odl.uniform_discr(scale * np.array(low), scale * np.add(low, extent), shape, dtype)
    image = random_element(space)
    with tempfile.TemporaryDirectory() as folder:
        for suffix in SUFFIXES:
            brt.io.save(path := Path(folder, f"image{suffix}"), image, unit=unit)
            found = brt.io.load(path).image
            assert found.space == space
            np.testing.assert_allclose(found.asarray(), image.asarray(), 1e-7 * ("tif" in suffix))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_with_a_geometry_an_image_is_a_bare_array(tmp_path, suffix):
    brt.io.save(path := tmp_path / f"a{suffix}", brt.disc_space((12, 7)).element(STACK[..., 0]))
    stored = STACK[..., 0] if suffix in (".h5", ".zarr") else np.rot90(STACK[..., 0])
    np.testing.assert_array_equal(load(path), stored)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".h5", ".zarr", ".ome.zarr"])
def test_the_images_of_version_0_3_open(suffix):
    image = brt.io.load(Path(__file__).parents[1] / "data" / f"volume-0.3{suffix}").image
    np.testing.assert_array_equal(image.asarray(), np.arange(24).reshape(4, 3, 2))
    np.testing.assert_allclose(image.space.cell_sides, [0.5, 2, 0.25])


def test_the_ome_zarr_package_finds_the_scale(tmp_path):
    io, reader = map(pytest.importorskip, ("ome_zarr.io", "ome_zarr.reader"))
    space = odl.uniform_discr([0, 0, 0], [6, 14, 1.5], STACK.shape, "float32")
    brt.io.save(path := tmp_path / "a.ome.zarr", space.element(STACK), unit="µm")
    node = next(reader.Reader(io.parse_url(path))())
    np.testing.assert_array_equal(node.data[0], np.moveaxis(np.rot90(STACK), -1, 0))
    assert [(axis["name"], axis["unit"]) for axis in node.metadata["axes"]] == [
        (name, "micrometer") for name in "zyx"
    ]
    assert node.metadata["coordinateTransformations"][0][0]["scale"] == [0.25, 2, 0.5]


@pytest.mark.parametrize("version", FORMATS)
@pytest.mark.parametrize("packing", [{}, {"dtype": "int16", "scale_factor": 1e-4}], ids=str)
def test_xarrays_missing_values_are_nan(tmp_path, version, packing):
    xarray, values = pytest.importorskip("xarray"), STACK[..., 0].copy()
    values[3, 4] = np.nan
    options = {"encoding": {"g": {"_FillValue": -9999, **packing}}, "consolidated": False}
    options |= {"zarr_format": version} if len(FORMATS) > 1 else {}
    xarray.Dataset({"g": (("a", "b"), values)}).to_zarr(tmp_path / "x.zarr", **options)
    np.testing.assert_allclose(load(tmp_path / "x.zarr"), values, atol=1e-4)


@pytest.mark.parametrize("version", FORMATS)
@pytest.mark.parametrize("lazy", [False, True])
def test_a_lost_chunk_is_named(tmp_path, version, lazy):
    options = {"zarr_format": version} if len(FORMATS) > 1 else {}
    path = tmp_path / "a.zarr"
    zarr.create(STACK.shape, chunks=(6, 7, 2), dtype="f4", store=str(path), **options)[:] = STACK
    load(path, lazy=lazy)
    (path / ("1.0.2" if version == 2 else "c/1/0/2")).unlink()
    with pytest.warns(brt.DataWarning, match="lacks some of its chunks, in slices 4, 5"):
        load(path, lazy=lazy)


@pytest.mark.parametrize("lazy", [False, True])
def test_nxtomos_frames_are_kept_apart(tmp_path, lazy):
    keys = np.array([2, 2, 1, *[0] * 5, 3, *[0] * 7, 1])
    frames = np.choose(keys, [0, 110, 10, -1])[:, None, None] * np.ones((7, 6))
    frames[keys == 0], angles = STACK, 30.0 * (np.cumsum(keys == 0) - 1).clip(0)
    with h5py.File(path := tmp_path / "a.nxs", "w") as file:
        file["entry/instrument/detector/data"] = frames
        file["entry/instrument/detector/image_key"] = keys
        file["entry/data/data"] = h5py.SoftLink("/entry/instrument/detector/data")
        file["entry/sample/rotation_angle"] = angles
    options = {"key": "entry/data/data", "sources": "entry/sample/rotation_angle", "lazy": lazy}
    scan = brt.io.load(path, rows="source", scatter_angle=1, **options)
    np.testing.assert_array_equal(scan.data, STACK)
    assert (np.unique(scan.gain).tolist(), np.unique(scan.dark).tolist()) == ([100], [10])
    np.testing.assert_allclose(scan.geometry.source_angles, np.arange(12) * np.pi / 6)


def test_two_images_in_one_ome_tiff_need_a_key(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "two.ome.tif", ome=True) as file:
        for name, factor in (("before", 1), ("after", 2)):
            file.write(factor * PAGES, metadata={"axes": "ZYX", "Name": name})
    with pytest.raises(ValueError, match=r"'before'.*'after'.*`key`"):
        load(path)
    np.testing.assert_array_equal(load(path, key="after"), 2 * STACK)


def spacing_from(path, unit):
    output = path.with_name("out.h5")
    flags = ["--scatter-angle=45deg", "--axes=z,source,vertex", "--no-check", "--unit", unit]
    if main(["reconstruct", str(path), *flags, "-o", str(output)]):
        return "refused"
    return brt.io.load(output).image.space.cell_sides[2]


@pytest.mark.parametrize(
    ("axes", "unit", "expected"),
    [("ZYX", "millimetres", 0.05), ("ZYX", "furlong", "refused"), ("TYX", "mm", 2 / 7)],
)
def test_a_spacing_is_converted_or_refused_and_time_has_none(tmp_path, axes, unit, expected):
    notes = {"axes": axes, "spacing": 50.0, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", PAGES, imagej=True, metadata=notes)
    assert spacing_from(tmp_path / "a.tif", unit) == pytest.approx(expected)


def test_ome_zarrs_scale_gives_the_spacing(tmp_path):
    io, writer = map(pytest.importorskip, ("ome_zarr.io", "ome_zarr.writer"))
    group = zarr.group(io.parse_url(path := tmp_path / "a.ome.zarr", mode="w").store)
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    scales = [[{"type": "scale", "scale": [50.0, step, step]}] for step in (1.0, 2.0)]
    writer.write_multiscale(
        [PAGES, PAGES[:, ::2, ::2]], group, axes=axes, coordinate_transformations=scales
    )
    assert spacing_from(path, "mm") == pytest.approx(0.05)


def test_a_file_that_the_user_holds_without_a_lock_is_read(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["data"] = STACK
    with h5py.File(path, "r", locking=False):
        np.testing.assert_array_equal(load(path), STACK)
