"""Fluorescence scans are checked and judged as broken rays are. Data come from finer pixels."""

from functools import cache, partial

import numpy as np
import odl
import pytest
import scipy.ndimage
from helpers import finding_codes, fluorescence, warning_codes

import odl_brt as brt
from odl_brt.phantoms import disc, ellipse

HOST = ellipse(1, (0.7, 0.55), centre=(0.05, 0), angle=0.4)
DYE = HOST + disc(2, 0.12, centre=(0.3, 0.15)) + ellipse(1.5, (0.15, 0.07), centre=(-0.25, -0.15))
MU = 0.6 * HOST + disc(1.5, 0.15, centre=(0.3, -0.1))
SIZE = 40
on = partial(fluorescence, size=SIZE, mu=MU)


@cache
def clean(dye=DYE, **instrument):
    fine = on(4 * SIZE, **instrument)
    return fine(dye.sample(fine.domain, subsamples=2)).asarray()


def counts(dye=DYE, mean=2000, **instrument):
    photon = clean(dye, **instrument).mean() / mean
    return photon * np.random.default_rng(0).poisson(clean(dye, **instrument) / photon)


def error(image, dye=DYE, region=None):
    mask = None if region is None else region.sample(image.space).asarray() > 0.99
    return brt.relative_error(image, dye.sample(image.space), region=mask)


@pytest.mark.parametrize("mean", [20, 2000, 1e6])
def test_a_sound_scan_passes(mean):
    assert brt.diagnose(on(), counts(mean=mean)).findings == []


def test_bad_readings_are_left_out():
    data = counts()
    sound = error(brt.reconstruct(on(), data, "tv"))
    data[30:32].reshape(-1)[:60] = np.random.default_rng(1).poisson(0.3, 60) * data.max()
    data[10, 20], data[50, 15] = 100 * data[10, 20], np.nan
    with warning_codes() as codes:
        assert error(brt.reconstruct(on(), data, "tv")) < 1.25 * sound
    assert codes == ["nonfinite", "spikes", "failed_sources"]
    assert len(brt.diagnose(on(), data).plot().axes) == 6


def snaked(data):
    data[1::2] = data[1::2, ::-1]
    return data


MISTAKES = {
    "views_reversed": lambda: (on(), counts(mean=200)[::-1]),
    "mirrored": lambda: (on(), counts()[:, ::-1]),
    "snake": lambda: (on(), snaked(counts())),
    "degrees": lambda: (on(views=np.arange(60) * 6.0 + 3), counts(mean=50)),
    "wrong_side": lambda: (on(), counts(scatter_angle=-np.pi / 2)),
    "attenuation_transposed": lambda: (
        on(mu=MU.sample(brt.disc_space(SIZE)).asarray().T),
        counts(),
    ),
    "attenuation_units": lambda: (on(mu=1e-3 * MU), counts()),
    "wider_than_scan": lambda: (on(width=0.55, radius=0.55), counts(width=0.55)),
    "alignment": lambda: (on(), counts(offset=1.5)),
    "contradiction": lambda: (on(), counts() / (1 + 0.67 * counts() / counts().max())),
}


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("code", MISTAKES)
def test_the_cause_is_named(code):
    assert finding_codes(*MISTAKES[code]()) == [code]


def test_views_may_go_round_many_times():
    views = tuple(np.arange(100) * np.pi * (3 - np.sqrt(5)))
    assert brt.diagnose(on(views=views), counts(views=views)).findings == []


@pytest.mark.slow
def test_an_inside_whose_light_cannot_leave_is_named_and_mapped():
    rod = disc(1, 0.6)
    op, data = on(mu=0.3 * rod, factor=60), counts(rod, mu=0.3 * rod, factor=60)
    with warning_codes() as codes:
        brt.reconstruct(op, data)
        found = brt.estimate_error(op, data, repeats=1)
    assert codes == ["self_absorption"] * 2
    assert "lower bound" in str(found)
    radii = np.hypot(*op.domain.meshgrid)
    assert found.map.asarray()[radii < 0.2].min() > 0.4 > found.map.asarray()[radii > 0.7].max()


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(("method", "most"), [("tikhonov", 0.12), ("tv", 0.04), ("cgls", 0.5)])
def test_a_bright_grain_does_not_ruin_its_host_or_vanish(method, most):
    dye, host = HOST + disc(300, 0.07, centre=(0.3, 0.15)), HOST - disc(1, 0.25, centre=(0.3, 0.15))
    methods = {"weighted": method, "own": {"method": method, "weights": 1 + np.arange(SIZE) * 1e-9}}
    weighted, own = brt.compare(on(), counts(dye), methods=methods).values()
    plain = brt.reconstruct(on(), counts(dye), method, check=False)
    assert error(weighted.image, dye, host) < min(most, 0.3 * error(plain, dye, host))
    assert error(weighted.image, dye) < error(plain, dye)
    assert error(own.image, dye, host) == pytest.approx(error(plain, dye, host), rel=0.2)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("widths", [0, (0, 1.5), 1.2], ids=str)
def test_the_estimate_sees_noise_that_neighbours_share(widths):
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(60, SIZE)), widths)
    data = clean() * (1 + 0.05 * noise / noise.std())
    for entry in brt.compare(on(), data, DYE, ["tikhonov", "tv"], estimate=True).values():
        assert 1 / 1.6 < entry.estimated_error / entry.whole_error < 1.6


def test_a_diverged_solver_is_named_without_a_huge_number():
    data = counts() + 0.02 * np.random.default_rng(0).normal(size=(60, SIZE))
    with pytest.warns(brt.DataWarning, match=r"^[^\d]*MLEM[^\d]*$"), np.errstate(all="ignore"):
        brt.reconstruct(on(), data, odl.solvers.mlem, niter=30, x0=on().domain.one())


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("centre", [(0.4, -0.2), (-0.12, 0.33)], ids=str)
def test_a_point_source_is_no_spike_but_a_spike_beside_it_is(centre):
    point = disc(50, 0.022, centre=centre)
    data = np.mean([point.transform(on(shifts=shift)) for shift in (-0.017, 0, 0.017)], axis=0)
    data = np.random.default_rng(0).poisson(2000 * data / data.max()) * data.max() / 2000
    assert not brt.diagnose(on(), data).outliers.any()
    with warning_codes():
        activity = brt.reconstruct(on(), data).asarray().sum() * on().domain.cell_volume
    assert activity == pytest.approx(50 * np.pi * 0.022**2, rel=0.1)
    data[7, 2] = data.max()
    assert np.argwhere(brt.diagnose(on(), data).outliers).tolist() == [[7, 2]]
