"""Scans of a `LegGeometry` go through the same calls as those on a grid."""

import numpy as np
import pytest
from helpers import BODY, scan, transform, warning_codes, whole_error

import odl_brt as brt
from odl_brt import LegGeometry
from odl_brt._cli import main
from odl_brt._operators.combined import instrument_of
from odl_brt.phantoms import add_noise, disc, rectangle

GRID = transform(32, [45, -75], 48)
ORDER = np.unravel_index(np.random.default_rng(0).permutation(GRID.range.size), GRID.range.shape)
LISTED = brt.BrokenRayTransform(GRID.domain, GRID.geometry.legs()[ORDER])
DATA = scan(GRID, BODY, 0.01)[ORDER]


def test_a_shuffled_scan_with_spikes_is_nearly_as_good_as_the_grid():
    data, spikes = DATA.copy(), np.arange(0, DATA.size, 200)
    data[spikes] += np.random.default_rng(0).uniform(1, 4, spikes.size)
    data[7] = np.nan
    with warning_codes() as codes:
        image = brt.reconstruct(LISTED, data)
    assert codes == ["nonfinite", "spikes"]
    grid = brt.reconstruct(GRID, scan(GRID, BODY, 0.01), "tv", check=False)
    assert whole_error(GRID, image, BODY) < 1.3 * whole_error(GRID, grid, BODY)
    report = brt.diagnose(LISTED, data)
    assert np.flatnonzero(report.outliers).tolist() == sorted([7, *spikes])
    assert (report.outcomes["spikes"], report.outcomes["order"]) == ("found", "skipped")


@pytest.mark.slow
def test_compare_ranks_the_methods():
    results = brt.compare(LISTED, DATA, BODY, estimate=True)
    assert list(results) == ["tikhonov", "landweber", "tv"]
    for entry in results.values():
        assert 1 / 1.7 < entry.estimated_error / entry.whole_error < 1.7
    assert min(results, key=lambda name: results[name].estimated_error) == "tv"


@pytest.mark.parametrize("degrees", [10, 30, -45, 100])
def test_the_unseen_edges_are_those_of_the_discs_formula(degrees):
    grid = transform(48, degrees, 72)
    listed = brt.BrokenRayTransform(grid.domain, grid.geometry.legs())
    points = np.linspace(0, 0.95, 20) * np.exp(0.7j)
    ours, theirs = (instrument_of(op).region.unseen_share(points) for op in (listed, grid))
    # A gap of a sixth of all directions counts as bridged.
    assert np.all((theirs - 0.35 <= ours) & (ours <= theirs))


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("kind", ["half of the space", "narrow detector"])
def test_what_is_unseen_draws_a_warning(kind):
    geometry = transform(24, 15, 36).geometry.legs()
    if kind == "half of the space":
        ends = np.random.default_rng(0).uniform([-1, -1], [0, 1], (2, 1500, 1, 2))
        geometry = LegGeometry(*ends)
    op = brt.BrokenRayTransform(brt.disc_space(24), geometry)
    with pytest.warns(brt.DataWarning, match="likely to be off"):
        image = brt.reconstruct(op, add_noise(BODY.transform(op), 0.01, seed=0), "tv")
    assert brt.relative_error(image, BODY.sample(op.domain)) > 0.35


def focused(size, foci):
    vertices = brt.disc_space(size).points()
    geometry = LegGeometry.broken(vertices * [1, 0] - [0, 1], vertices, foci)
    return brt.BrokenRayTransform(brt.disc_space(size), geometry)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("sample", [rectangle(1, (1, 1)), disc(1, 0.8)], ids=["filling", "small"])
def test_counts(sample, known):
    op = focused(24, np.array([[3, 3], [-3, 3], [-3, -2]])[:, None])
    attenuation = 0.5 * sample + disc(0.6, 0.25, centre=(0.2, 0.1))
    scattering = 0.3 * sample + disc(0.2, 0.3, centre=(-0.3, 0))
    gain, given = [1e6, 2e6, 1e6], {"scattering": scattering} if known else {}
    counts = brt.optics.simulate(op, attenuation, scattering, gain=gain, seed=0)
    with warning_codes() as codes:
        found = brt.optics.reconstruct(op, counts, gain=gain, **given)
    assert set(codes) <= {"bad_readings"}
    for image, truth in [(found.attenuation, attenuation), (found.scattering, scattering)]:
        assert brt.relative_error(image, truth.sample(op.domain), region=0.7) < 0.1


def test_counts_need_broken_rays_and_shared_vertices():
    lone = focused(4, [3, 3])
    with pytest.raises(ValueError, match=r"share their vertices.*`scattering`"):
        brt.optics.reconstruct(lone, np.ones(16), gain=1)
    star = brt.BrokenRayTransform(lone.domain, LegGeometry.star([0, 0], [0, 1]))
    with pytest.raises(ValueError, match=r"LegGeometry\.broken"):
        brt.optics.simulate(star, 1, 1, gain=1)
    with pytest.raises(TypeError, match="nothing to calibrate"):
        brt.calibrate(lone, np.ones(16))


def test_the_command_line_reconstructs_a_stored_scan(tmp_path, capsys):
    brt.io.save(tmp_path / "scan.npz", brt.io.Scan(DATA, LISTED.geometry))
    command = ["reconstruct", str(tmp_path / "scan.npz"), "-o", str(tmp_path / "image.npz")]
    assert main([*command, "--shape", "32", "--method", "tv", "--no-check"]) == 0
    assert "--extent -1,1,-1,1" in capsys.readouterr().out
    stored = brt.io.load(tmp_path / "image.npz")
    assert stored.geometry == LISTED.geometry
    assert whole_error(GRID, stored.image, BODY) < 0.05
    assert main([*command, "--shape", "8", "--extent", "-1,3,-1,1", "--no-check"]) == 0
    space = brt.io.load(tmp_path / "image.npz").image.space
    assert (space.shape, space.max_pt.tolist()) == ((8, 4), [3, 1])


def test_a_volume_streams(tmp_path):
    op = brt.BrokenRayTransform(brt.disc_space((20, 20, 5)), transform(20, 80, 30).geometry.legs())
    data = add_noise(BODY.transform(op) * np.linspace(1, 2, 5), 0.01, seed=0)
    np.save(tmp_path / "stack.npy", data)
    lazy = brt.io.load(tmp_path / "stack.npy", geometry=op.geometry, lazy=True).data
    found = brt.reconstruct_volume(op, lazy, "tikhonov", slices=2, check=False).compute()
    assert brt.relative_error(found, BODY.sample(op.domain).asarray() * np.linspace(1, 2, 5)) < 0.2
