import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from odl_brt import io

TABLE = np.random.default_rng(0).standard_normal((7, 6)).round(4)


def load(path, **options):
    return io.load(path, **{"rows": "source", "scatter_angle": 0.5} | options)


def write_hdf5(path, values, **options):
    with h5py.File(path, "w", **options) as file:
        file["entry/readings"], file["entry/angles"] = values, np.arange(7)


def write_mat_73(path, values):
    write_hdf5(path, values.T, userblock_size=512)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_tiff(path, values):
    pages = np.moveaxis(values, -1, 0) if values.ndim == 3 else values
    tifffile.imwrite(path, pages, photometric="minisblack")


WRITERS = {
    "a.npy": lambda path, values: np.save(path, values.astype(">f8", order="F")),
    "a.npz": lambda path, values: np.savez_compressed(path, values),
    "v5.mat": lambda path, values: scipy.io.savemat(path, {"g": values, "note": "text", "n": 3}),
    "v73.mat": write_mat_73,
    "a.h5": write_hdf5,
    "a.tif": write_tiff,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("values", [TABLE, TABLE[..., None] * [1, 2, 3]], ids=["slice", "stack"])
def test_every_container_gives_the_same_numbers(tmp_path, name, values):
    WRITERS[name](tmp_path / name, values)
    np.testing.assert_array_equal(load(tmp_path / name).data, values)


@pytest.mark.parametrize("name", WRITERS)
def test_truncated_and_oversized_files_are_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, np.random.default_rng(0).random((20, 20, 3)))
    with pytest.raises(ValueError, match=r"declares 9\.6 kB.*max_bytes"):
        load(path, max_bytes=5000)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match=f"{name}.*truncated"):
        load(path)


def test_several_candidates_need_a_key(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"raw": TABLE, "flat": 2 * TABLE})
    with pytest.raises(ValueError, match=r"'raw' \(7, 6\), 'flat'.*`key`"):
        load(tmp_path / "a.mat")
    np.testing.assert_array_equal(load(tmp_path / "a.mat", key="raw").data, TABLE)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}, 1]], object))
    with pytest.raises(ValueError, match="pickled"):
        load(tmp_path / "a.npy")


def test_rows_are_required_and_descending_axes_reordered(tmp_path):
    np.save(tmp_path / "a.npy", TABLE)
    with pytest.raises(ValueError, match="Set `rows`"):
        load(tmp_path / "a.npy", rows=None)
    scan = load(tmp_path / "a.npy", rows="vertex", sources=(5, 0), vertices=(0.6, -0.6))
    np.testing.assert_array_equal(scan.data, TABLE.T[::-1, ::-1])
    np.testing.assert_allclose(scan.geometry.source_angles, range(6))


def text(separator=",", decimal=".", newline="\n"):
    lines = (separator.join(str(value).replace(".", decimal) for value in row) for row in TABLE)
    return newline.join(lines) + newline


SPELLINGS = {
    "commas": text().encode(),
    "commas and spaces": text(", ").encode(),
    "tabs": text("\t").encode(),
    "runs of spaces": text("   ").encode(),
    "bars": text("|").encode(),
    "decimal commas": text(";", ",").encode(),
    "decimal commas and tabs": text("\t", ",").encode(),
    "decimal commas and spaces": text(" ", ",").encode(),
    "separator at the end": text(";", newline=";\n").encode(),
    "BOM and CRLF": text(newline="\r\n").encode("utf-8-sig"),
    "UTF-16": text("\t").encode("utf-16"),
    "UTF-16 without a BOM": text().encode("utf-16-be"),
    "code page": f"Meßreihe 3, θ = 30°\n{text(';', ',')}".encode("cp1252", "replace"),
    "blank lines": text(newline="\n\n").encode(),
    "title and header": f"# a comment\nScan of 2 May\na,b,c,d,e,f\n{text()}".encode(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_numbers(tmp_path, name):
    (tmp_path / "a.csv").write_bytes(SPELLINGS[name])
    np.testing.assert_array_equal(load(tmp_path / "a.csv").data, TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,5,3\n4,2\n7,1,9\n", "line 2 has 2 cells"),
        ("1,5,3\n4,x,6\n7,1,9\n", "line 2, column 2 holds 'x'"),
        ("0,1,2,3,4,5\n" + text(), "line 1 .* header or data"),
        ("t,1,2,3,4,5\n" + text(), "line 1 could be a header or data"),
        ("987;1,234\n2,500;100\n", "decimals or thousands"),
        ("16.317;6\n2.500;-1\n", "decimals or thousands"),
        ("1,5,3\n#DIV/0!,2,6\n7,1,9\n", "line 2, column 1 holds '#DIV/0!'"),
        ("", "no numbers"),
    ],
)
def test_ambiguous_text_is_refused_with_its_place(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(ValueError, match=rf"a\.csv: .*{message}"):
        load(tmp_path / "a.csv")


def test_a_numeric_header_can_be_skipped(tmp_path):
    (tmp_path / "a.csv").write_text("0,1,2,3,4,5\n" + text())
    np.testing.assert_array_equal(load(tmp_path / "a.csv", skip_rows=1).data, TABLE)
