from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import G, load, run_python
from numpy.testing import assert_allclose, assert_array_equal

IMAGEJ = Path(__file__).parents[1] / "data" / "imagej"
HYPERSTACK = G[None, :, :, None] + 1000 * np.arange(2)[:, None, None, None] + 100 * np.arange(3)


def test_files_that_imagej_wrote():
    assert_array_equal(load(IMAGEJ / "hyperstack.tif", scatter_angle=[0.5, 1]), HYPERSTACK)
    assert_array_equal(load(IMAGEJ / "display-table.tif"), G)
    assert_allclose(load(IMAGEJ / "calibrated.tif"), G / 2 - 3, atol=1e-6)


@pytest.mark.parametrize(("kind", "axes"), [("imagej", "ZCYX"), ("ome", "CZYX"), ("ome", "ZCYX")])
def test_channels_are_detectors(tmp_path, kind, axes):
    pages = np.einsum(f"CYXZ->{axes}", HYPERSTACK).astype("uint16")
    options = {kind: True, "metadata": {"axes": axes}, "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "a.tif", pages, **options)
    assert_array_equal(load(tmp_path / "a.tif", scatter_angle=[0.5, 1]), HYPERSTACK)


def test_imagejs_signed_integers_and_display_tables(tmp_path):
    path, table = tmp_path / "a.tif", np.random.default_rng(0).integers(0, 2**16, 3 * 256)
    line, tag = {"cf": 0, "c0": -32768, "c1": 1}, (320, "H", table.size, table.tolist(), True)
    tifffile.imwrite(
        path, (G + 32768).astype("uint16"), imagej=True, metadata=line, extratags=[tag]
    )
    with tifffile.TiffFile(path) as file:
        assert file.pages[0].colormap.shape == (3, 256)
    assert_array_equal(load(path), G)


def test_unlike_pages_keep_their_order(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page in range(6):
            values = (G + page).astype("float32" if page % 3 else "uint16")
            file.write(values, compression="zlib" if page % 2 else None, metadata=None)
    assert_array_equal(load(tmp_path / "a.tif"), G[..., None] + np.arange(6))


@pytest.mark.parametrize("planes", ["separate", "contig"])
def test_colour_is_refused(tmp_path, planes):
    values = np.stack([G] * 3, axis=0 if planes == "separate" else -1).astype("uint8")
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="rgb", planarconfig=planes)
    with pytest.raises(ValueError, match="colour picture"):
        load(tmp_path / "a.tif")


@pytest.mark.slow
def test_lzw_is_read_or_its_package_named(tmp_path):
    pytest.importorskip("imagecodecs")
    tifffile.imwrite(path := tmp_path / "a.tif", G.astype("uint16"), compression="lzw")
    assert_array_equal(load(path), G)
    script = f"""
import sys
sys.modules["imagecodecs"] = None
import odl_brt as brt
try:
    brt.io.load({str(path)!r}, rows="source", scatter_angle=1)
except ImportError as error:
    print(error)
"""
    assert "pip install imagecodecs" in run_python("-c", script)


def test_a_folder_or_pattern_in_natural_order(tmp_path):
    for index in range(12):
        tifffile.imwrite(tmp_path / f"view{index}.tif", (G + index).astype("uint16"))
    (tmp_path / "notes.txt").write_text("not a page")
    expected = G[..., None] + np.arange(12)
    assert_array_equal(load(tmp_path), expected)
    assert_array_equal(load(tmp_path, axes="source,z,vertex"), expected.T)
    with pytest.raises(ValueError, match=r"declares 1\.2 kB"):
        load(tmp_path, max_bytes=1000)
    tifffile.imwrite(tmp_path / "flat.tif", G.astype("uint16"))
    with pytest.raises(ValueError, match="Give a pattern"):
        load(tmp_path)
    assert_array_equal(load(tmp_path / "view*.tif"), expected)
