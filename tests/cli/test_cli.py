import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import BODY, inner_error, scan, transform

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
    status, output, errors = run(f"{COMMAND} --rank half")
    assert (status, errors) == (0, "")
    assert "rank=25, relative residual" in output
    assert inner_error(OP, np.load("image.npy"), PHANTOM) < 0.2


def test_negative_and_descending_values_parse(run):
    run(COMMAND)
    mirrored = COMMAND.replace("30deg", "-30deg").replace("0deg:360deg", "0deg:-360deg")
    assert run(mirrored.replace("image", "mirror"))[::2] == (0, "")
    assert brt.relative_error(np.load("mirror.npy")[:, ::-1], np.load("image.npy")) < 1e-9


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(
    ("old", "new"), [("30deg", "-30deg"), ("rows vertex", "rows source"), ("0.001:1", "1:0.001")]
)
def test_a_wrong_geometry_is_refused_and_nothing_is_written(run, old, new):
    status, _, errors = run(COMMAND.replace(old, new))
    assert status == 1
    assert "described wrongly" in errors
    assert not Path("image.npy").exists()
    assert run(f"{COMMAND.replace(old, new)} --no-check")[0] == 0


@pytest.mark.slow_after_the_first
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
        ("--shape 100", "--shape 10000000", "but the disk has"),
        ("100 --method tsvd -o image.npy", "10000000 -o image.png", "needs about"),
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


def test_says_what_it_assumed(run):
    assert "data of shape (51, 50) for DiscGeometry(scatter_angle=0.523599" in run(COMMAND)[1]


def test_a_slab_round_trip(run):
    rays = "--scatter-angle 45deg,-45deg,135deg --sources 64 --vertices 32 --width 4"
    assert run(f"simulate paper-combined {rays} -o a.npz")[0] == 0
    assert run("reconstruct a.npz --method tv -o b.npz")[::2] == (0, "")
    stored = brt.io.load("b.npz")
    truth = brt.phantoms.paper_combined().sample(brt.slab_space((64, 32), width=4))
    assert stored.geometry.width == 4
    assert brt.relative_error(stored.image, truth) < 0.3


def test_fields_a_mask_and_saturation_from_the_scans_own_file(run):
    op, attenuation = transform(32, [45, -45, 90], 48), brt.phantoms.disc(0.5, 1) + PHANTOM
    white = np.random.default_rng(0).uniform(8e4, 12e4, (3, 1, 32))
    counts = brt.optics.simulate(op, attenuation, 0.3, gain=white, dark=100, seed=0)
    counts[0, 5:9], counts[1, 3, 3] = 7000, 90_000
    with h5py.File("a.h5", "w") as file:
        arrays = {
            "data": counts,
            "white": white,
            "dark": np.full((3, 4, 32), 100),
            "ok": counts != 7000,
        }
        for name, values in arrays.items():
            file[f"exchange/{name}"] = values.swapaxes(0, 1)
    status, _, errors = run(
        "reconstruct a.h5 --axes source,detector,vertex --scatter-angle 45deg,-45deg,90deg "
        "--key exchange/data --gain exchange/white --dark exchange/dark --mask exchange/ok "
        "--saturation 8e4 -o a.npy"
    )
    assert (status, errors.count("\n")) == (0, 1)
    assert "1 of 4608 readings are saturated" in errors
    assert "--saturation" in errors
    truth = attenuation.sample(op.domain)
    assert brt.relative_error(np.load("a.npy"), truth, region=0.9) < 0.03


@pytest.mark.slow
def test_calibrates_and_prints_the_record(run):
    np.save("a.npy", scan(transform(48, [47, -75], 72), BODY, 0.01))
    command = "reconstruct a.npy --rows source --scatter-angle 45deg,-75deg -o b.npz"
    assert re.search(r"angle 0 from 45.00 to 4[67]\.\d+ degrees.* corrected", run(command)[2])
    assert run(f"{command} --no-check")[::2] == (0, "")
    status, output, errors = run(f"{command} --calibrate")
    assert (status, errors) == (0, "")
    fitted = re.search(r"angle 0 +45.000° +([\d.]+)°", output)[1]
    assert float(fitted) == pytest.approx(47, abs=0.5)


def test_calibrates_intensities_and_uses_the_result(run):
    op, attenuation = transform(32, [45, -45, 90], 48), brt.phantoms.disc(0.5, 1) + PHANTOM
    np.save("a.npy", brt.optics.simulate(op, attenuation, 0.3, gain=[1e5, 1.1e5, 1e5], seed=0))
    status, output, errors = run(
        "reconstruct a.npy --rows source --scatter-angle 45deg,-45deg,90deg --gain 1e5 "
        "--calibrate -o b.npy"
    )
    assert (status, errors) == (0, "")
    assert float(re.search(r"gain 1 +1 +([\d.]+)", output)[1]) == pytest.approx(1.1, abs=0.01)
    assert brt.relative_error(np.load("b.npy"), attenuation.sample(op.domain), region=0.9) < 0.03


def test_diagnose_reports_in_the_terms_of_the_command_line(run):
    np.save("a.npy", scan(transform(48, [45, -75], 72), BODY, 0.01))
    command = "diagnose a.npy --rows source --scatter-angle 45deg,-75deg"
    assert run(command)[1].endswith("Nothing looks wrong.\n")
    status, output, _ = run(command.replace("45deg,-75deg", "-75deg,45deg -o a.png"))
    assert status == 0
    assert "--scatter-angle" in output
    assert "`" not in output
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_diagnose_takes_intensities(run):
    op = transform(32, [45, -45, 90], 48)
    counts = brt.optics.simulate(op, brt.phantoms.disc(0.5, 1) + PHANTOM, 0.3, gain=1e5, seed=0)
    counts[0, 10, 12] *= 9
    brt.io.save("a.npz", brt.io.Scan(counts, op.geometry, gain=1e5))
    assert "outliers: 1 rays" in run("diagnose a.npz")[1]


def test_compares_intensities_and_keeps_the_unit(run):
    rays = "--scatter-angle 45deg,-90deg --sources 36 --vertices 24"
    assert run(f"simulate {rays} --gain 1e6 --poisson --seed 0 --unit mm -o counts.npz")[0] == 0
    status, output, _ = run("compare counts.npz --truth paper-disc --methods tv")
    assert status == 0
    assert float(re.search(r"tv\D+([\d.]+)%", output)[1]) < 15
    assert run("reconstruct counts.npz -o image.h5")[0] == 0
    with h5py.File("image.h5") as file:
        assert file["image"].attrs["unit"] == "mm"
