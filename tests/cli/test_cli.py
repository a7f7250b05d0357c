import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import inner_error, scan, transform

import odl_brt as brt
from odl_brt._cli import main

OP = transform(100, 30, np.linspace(0, 2 * np.pi, 51), np.linspace(0.001, 1, 50))
PHANTOM = brt.phantoms.disc(1, 0.15, centre=(0.2, 0.2))
COMMAND = (
    "reconstruct scan.csv --scatter-angle 30deg --rows vertex --sources 0deg:360deg "
    "--vertices 0.001:1 --shape 100 --method tsvd -o image.npy"
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("scan.csv", scan(OP, PHANTOM).T, delimiter=",")
    return lambda command: (main(shlex.split(command)), *capsys.readouterr())


def test_reconstructs_a_text_file(run):
    status, output, errors = run(COMMAND)
    assert (status, errors) == (0, "")
    assert "rank=25, relative residual" in output
    assert inner_error(OP, np.load("image.npy"), PHANTOM) < 0.2


def test_negative_and_descending_values_parse(run):
    run(COMMAND)
    mirrored = COMMAND.replace("30deg", "-30deg").replace("0deg:360deg", "0deg:-360deg")
    assert run(mirrored.replace("image", "mirror"))[::2] == (0, "")
    assert brt.relative_error(np.load("mirror.npy")[:, ::-1], np.load("image.npy")) < 1e-9


@pytest.mark.parametrize(
    ("old", "new"), [("30deg", "-30deg"), ("rows vertex", "rows source"), ("0.001:1", "1:0.001")]
)
def test_a_wrong_geometry_gets_a_warning(run, old, new):
    status, _, errors = run(COMMAND.replace(old, new))
    assert status == 0
    assert "geometry may be wrong" in errors


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("30deg", "30", "needs a unit"),
        ("--rows vertex", "", "--rows"),
        ("scan.csv", "missing.csv", "missing.csv"),
        ("image.npy", "scan.csv", "would overwrite"),
        ("image.npy", "image.jpg", "must end in"),
        ("image.npy", "nowhere/image.npy", "folder"),
        ("0.001:1", "0:50", "outside the disc"),
        ("tsvd", "tsvd --alpha 1", "no option --alpha"),
        ("--shape 100", "--shape 10000000", "needs about"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(run, old, new, message):
    before = Path("scan.csv").read_bytes()
    status, _, errors = run(COMMAND.replace(old, new))
    assert status != 0
    assert message in errors
    assert errors.count("\n") == 1
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_simulate_then_compare(run):
    assert run("simulate --scatter-angle 1rad --sources 32 --vertices 32 -o a.npz")[0] == 0
    status, output, _ = run("compare a.npz --truth paper-disc --methods tikhonov,cgls -o a.png")
    assert status == 0
    assert float(output.splitlines()[1].split()[1].rstrip("%")) < 15
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_intensities_round_trip(run):
    truth = (brt.phantoms.disc(0.5, 1) + PHANTOM).sample(brt.disc_space(128))
    brt.io.save("object.npz", truth)
    rays = "--scatter-angle 45deg,-45deg,90deg --sources 48 --vertices 32"
    run(f"simulate object.npz {rays} --gain 1e5 --scattering 0.3 --poisson --seed 0 -o a.npz")
    assert run("reconstruct a.npz -o t.npz --scattering-output s.npy")[::2] == (0, "")
    assert brt.io.load("t.npz").image[10, 16] == pytest.approx(0.5, rel=0.05)
    assert np.load("s.npy")[10, 16] == pytest.approx(0.3, rel=0.05)
