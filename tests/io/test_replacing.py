"""What may be replaced, and what an interrupted write leaves behind."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from helpers import write_ome_parts

import odl_brt as brt
from odl_brt._cli import main

GEOMETRY = brt.DiscGeometry(0.7, 12, 8)
DATA = brt.phantoms.paper_disc().transform(GEOMETRY)
SCAN, STACK = brt.io.Scan(DATA, GEOMETRY), brt.disc_space((8, 8, 2)).one()
BARE = "--scatter-angle 40deg --rows source"


@pytest.fixture(autouse=True)
def in_a_folder_with_a_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    brt.io.save("scan.npz", SCAN)


def reconstruct(words):
    return main(["reconstruct", "--no-check", "--method", "cgls", *shlex.split(words)])


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def write_hdf5(path, **datasets):
    with h5py.File(path, "a") as file:
        file.update(datasets)


FOREIGN = {
    "a.npz": lambda path: brt.io.save(path, SCAN),
    "b.npz": lambda path: np.savez(path, g=DATA),
    "a.npy": lambda path: np.save(path, DATA),
    "a.tif": lambda path: tifffile.imwrite(path, DATA),
    "a.h5": lambda path: write_hdf5(path, image=DATA),
    "a.zarr": lambda path: zarr.save(path, DATA),
    "a.png": lambda path: Path(path).write_text("notes under a wrong name"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_the_command_line_keeps_what_it_did_not_write(name, capsys):
    FOREIGN[name](name)
    before = contents()
    assert reconstruct(f"scan.npz -o {name}") == 1
    output, errors = capsys.readouterr()
    assert (output, contents()) == ("", before)  # it had not begun
    assert "--overwrite" in errors
    assert reconstruct(f"scan.npz -o {name} --overwrite") == 0
    assert contents() != before


@pytest.mark.parametrize("suffix", ["png", "npz", "tif", "ome.tif", "h5", "zarr", "ome.zarr"])
def test_the_command_line_replaces_its_own_image(suffix):
    assert [reconstruct(f"scan.npz -o a.{suffix}") for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("suffix", ["h5", "zarr", "ome.zarr"])
def test_the_containers_of_version_0_3_count_as_ours(suffix):
    stored = Path(__file__).parents[1] / "data" / f"volume-0.3.{suffix}"
    (shutil.copytree if stored.is_dir() else shutil.copyfile)(stored, stored.name)
    assert reconstruct(f"scan.npz -o {stored.name}") == 0


def behind_a_symbolic_link():
    Path("link.npz").symlink_to("scan.npz")
    return "link.npz -o scan.npz"


def behind_a_hard_link():
    os.link("scan.npz", "link.npz")
    return "scan.npz -o link.npz"


def behind_an_external_link():
    write_hdf5("raw.h5", data=DATA)
    write_hdf5("master.nxs", data=h5py.ExternalLink("raw.h5", "/data"))
    return f"master.nxs {BARE} -o raw.h5"


def in_a_folder_of_flat_fields():
    Path("flats").mkdir()
    for index in range(2):
        np.save(f"flats/{index}.npy", np.full(DATA.shape, 100.0))
    np.save("counts.npy", 100 * np.exp(-DATA))
    return f"counts.npy {BARE} --gain flats -o flats/1.npy"


def in_a_set_of_ome_tiffs():
    write_ome_parts(Path(), np.stack([DATA, DATA]))
    return f"p0.ome.tif {BARE} -o p1.ome.tif"


def inside_the_output():
    brt.io.save("a.zarr", STACK)
    shutil.copy("scan.npz", "a.zarr")
    return "a.zarr/scan.npz -o a.zarr"


@pytest.mark.parametrize(
    "case",
    [
        behind_a_symbolic_link,
        behind_a_hard_link,
        behind_an_external_link,
        in_a_folder_of_flat_fields,
        in_a_set_of_ome_tiffs,
        inside_the_output,
    ],
)
def test_an_input_is_never_replaced(case, capsys):
    words = case()
    before = contents()
    assert reconstruct(f"{words} --overwrite") == 1
    assert "would overwrite" in capsys.readouterr().err
    assert contents() == before


def with_more_in_the_file(path):
    brt.io.save(path, STACK)
    write_hdf5(path, notes=[1, 2])


def with_more_in_the_store(path):
    brt.io.save(path, STACK)
    Path(path, "notes.txt").write_text("notes")


GUARDED = {name: FOREIGN[name] for name in ("a.npz", "a.h5", "a.zarr")} | {
    "b.h5": with_more_in_the_file,
    "b.zarr": with_more_in_the_store,
    "b.ome.zarr": with_more_in_the_store,
}


@pytest.mark.parametrize("name", GUARDED)
def test_save_keeps_scans_and_containers_unless_told(name):
    GUARDED[name](name)
    before = contents()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        brt.io.save(name, 2 * STACK)
    assert contents() == before
    brt.io.save(name, 2 * STACK, overwrite=True)
    assert brt.io.load(name).image == 2 * STACK


def test_save_replaces_other_files_as_numpy_does():
    brt.io.save("scan.npz", brt.io.Scan(2 * DATA, GEOMETRY))
    np.testing.assert_array_equal(brt.io.load("scan.npz").data, 2 * DATA)
    np.save("a.npy", DATA)
    brt.io.save("a.npy", STACK)
    assert np.load("a.npy").shape == STACK.shape
    brt.io.save("a.zarr", STACK)
    Path("a.zarr/.DS_Store").touch()
    brt.io.save("a.zarr", 2 * STACK)
    assert brt.io.load("a.zarr").image == 2 * STACK


@pytest.mark.parametrize("name", ["a.npy", "a.mat"])
def test_a_format_that_would_drop_the_gain_is_refused(name):
    with pytest.raises(ValueError, match="no place for the gain"):
        brt.io.save(name, brt.io.Scan(100 * np.exp(-DATA), GEOMETRY, gain=100))
    assert main(["simulate", "--scatter-angle", "40deg", "--gain", "100", "-o", name]) == 1
    assert os.listdir() == ["scan.npz"]


WRITER = """
import glob, os, resource, signal, sys, threading, time
import numpy as np
import odl_brt as brt

def stop():
    while not glob.glob(".*.part/*/*"):
        time.sleep(0.001)
    os.kill(os.getpid(), int(sys.argv[1]))

signal.signal(signal.SIGINT, signal.default_int_handler)
space = brt.disc_space((32, 32, 3000))
volume = space.element(np.random.default_rng(0).random(space.shape))
save = brt.io.save
if sys.argv[1] == "0":  # a limit on the size of files stands in for a full disk
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
else:
    threading.Thread(target=stop, daemon=True).start()
save("a.ome.zarr", volume)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals and limits")
@pytest.mark.parametrize(
    ("number", "status"),
    [(0, 1), (signal.SIGINT, -signal.SIGINT), (signal.SIGTERM, -signal.SIGTERM)],
)
def test_a_stopped_write_leaves_the_old_store_and_no_draft(number, status):
    brt.io.save("a.ome.zarr", STACK)
    before, command = contents(), [sys.executable, "-B", "-c", WRITER, str(int(number))]
    assert subprocess.run(command, capture_output=True, check=False).returncode == status
    assert sorted(os.listdir()) == ["a.ome.zarr", "scan.npz"]
    assert contents() == before
