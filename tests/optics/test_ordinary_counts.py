"""Counts as instruments give them: with offsets, stray light, wrong gains and opaque spots."""

import numpy as np
import odl
import pytest
from helpers import BODY, slab, transform, warning_codes

import odl_brt as brt
from odl_brt import optics
from odl_brt.phantoms import disc

MEDIUM = disc(0.6, 1.5) + disc(0.6, 0.2, centre=(-0.2, 0.2))
BOTH = pytest.mark.parametrize(
    "op", [transform(40, [50, -45, 95]), slab(40, [45, -50, 130])], ids=["disc", "slab"]
)


def error(op, counts, truth=MEDIUM, region=0.9, **options):
    with warning_codes() as codes:
        found = optics.reconstruct(op, counts, **options)
    return brt.relative_error(found.attenuation, truth.sample(op.domain), region=region), codes


@pytest.mark.slow_after_the_first
@BOTH
def test_an_electronic_offset_has_no_shot_noise(op):
    rng, mean = np.random.default_rng(0), optics.simulate(op, MEDIUM, 0.3, gain=400)
    raw = np.round(rng.poisson(mean) + 200 + 2 * rng.standard_normal(mean.shape)).astype("uint16")
    declared, by_hand = error(op, raw, gain=400, dark=200), error(op, raw - 200.0, gain=400)
    assert declared[0] < 1.15 * by_hand[0]


@pytest.mark.slow_after_the_first
@BOTH
@pytest.mark.parametrize("known", [{}, {"scattering": 0.3}], ids=str)
def test_an_opaque_inclusion_gets_a_lower_bound(op, known):
    counts = optics.simulate(
        op, MEDIUM + disc(200, 0.12, centre=(0.3, -0.3)), 0.3, gain=5e4, seed=0
    )
    with warning_codes() as codes:
        found = optics.reconstruct(op, counts, gain=5e4, **known)
    distance = np.hypot(op.domain.meshgrid[0] - 0.3, op.domain.meshgrid[1] + 0.3)
    assert "opaque" in codes
    assert 15 < found.attenuation.asarray()[distance < 0.12].mean() < 200
    assert np.median(
        found.attenuation.asarray()[(distance > 0.2) & (distance < 0.5)]
    ) == pytest.approx(0.6, rel=0.15)


@BOTH
def test_a_block_of_lost_readings_is_no_opaque_inclusion(op):
    counts = optics.simulate(op, MEDIUM, 0.3, gain=5e4, seed=0)
    counts[0, 10:20, 10:20] = 0
    assert error(op, counts, gain=5e4) == (pytest.approx(0, abs=0.06), ["bad_readings"])


@pytest.mark.slow_after_the_first
@BOTH
@pytest.mark.parametrize("factor", [1.06, 0.87])
@pytest.mark.parametrize("detector", [1, 2])
def test_a_wrong_gain_is_corrected(op, factor, detector):
    gains = 5e4 * np.where(np.arange(3) == detector, factor, 1)
    counts = optics.simulate(op, MEDIUM, 0.3, gain=gains, seed=0)
    (found, codes), (ideal, none) = (error(op, counts, gain=gain) for gain in (5e4, gains))
    assert (codes, none) in [(["gains"], []), (["alignment"], [])]
    assert found < 1.2 * ideal + 0.01


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("sources", [60, np.linspace(0, 5, 48)], ids=["turn", "arc"])
def test_the_gain_beside_a_symmetric_pair_is_corrected(sources):
    op = transform(40, [50, -50, 100], sources)
    counts = optics.simulate(op, MEDIUM, 0.3, gain=[1e5, 1e5, 0.88e5], seed=0)
    with pytest.warns(brt.DataWarning, match=r"gain 2 by a factor of 0\.8[78]"):
        found = optics.reconstruct(op, counts, gain=1e5).attenuation
    assert brt.relative_error(found, MEDIUM.sample(op.domain), region=0.9) < 0.04


@BOTH
def test_a_mask_of_the_dark_readings_keeps_the_outline(op):
    sample = disc(1.5, 0.55) + disc(1, 0.15, centre=(0.2, 0.1))
    counts = optics.simulate(op, sample, disc(1.3, 0.55), gain=5e4, seed=0)
    plain, masked = (error(op, counts, sample, gain=5e4, weights=w)[0] for w in (None, counts > 0))
    assert masked == pytest.approx(plain)


@pytest.mark.parametrize("degrees", [40, -55])
def test_an_even_medium_beyond_the_stable_radius_draws_no_warning(degrees):
    op, medium = transform(48, degrees, 72), disc(0.4, 1) + disc(0.5, 0.2, centre=(0.1, 0.1))
    counts = optics.simulate(op, medium, 0.3, gain=1e5, seed=0)
    assert error(op, counts, medium, gain=1e5, scattering=0.3) == (pytest.approx(0, abs=0.03), [])


@BOTH
def test_stray_light_is_measured_outside_the_sample(op):
    sample, scattering = disc(1.5, 0.55) + disc(1, 0.15, centre=(0.2, 0.1)), disc(1.3, 0.55)
    counts = optics.simulate(op, sample, scattering, gain=5e4, dark=300, seed=0)
    (clean, _), (stray, codes) = (
        error(op, counts, sample, 0.4, gain=5e4, dark=d) for d in (300, 0)
    )
    assert "stray_light" in codes
    assert stray < 1.3 * clean


def test_a_medium_that_scatters_weakly_is_no_stray_light():
    op, sample = transform(40, [50, -45, 95]), disc(1.5, 0.55)
    counts = optics.simulate(op, sample, disc(1.3, 0.55) + disc(0.02, 1), gain=5e4, seed=0)
    assert "stray_light" not in error(op, counts, sample, gain=5e4)[1]


def test_a_zoom_from_counts():
    whole = transform(40, [50, -45, 95])
    op = brt.BrokenRayTransform(
        odl.uniform_discr([-0.5, -0.1], [0.1, 0.5], (12, 12)), whole.geometry
    )
    found = optics.reconstruct(op, optics.simulate(whole, MEDIUM, 0.3, gain=5e4, seed=0), gain=5e4)
    assert brt.relative_error(found.attenuation, MEDIUM.sample(op.domain)) < 0.05
    assert found.scattering.asarray() == pytest.approx(0.3, rel=0.05)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(("gain", "factor"), [(1e4, 1.1), (1e5, 0.94), (1e3, 1.0)])
def test_two_detectors_find_their_gains_round_an_empty_rim(gain, factor):
    op, body = transform(40, [45, -90] if factor != 1 else [90, -150], 60), 0.7 * BODY
    counts = brt.optics.simulate(op, body, 1.0, gain=[gain, factor * gain], seed=0)
    with warning_codes() as codes:
        brt.optics.reconstruct(op, counts, gain=gain)
    assert codes == ["gains"] * (factor != 1)
    first, second = brt.optics.calibrate(op, counts, gain=gain).gain
    assert second / first == pytest.approx(factor, abs=0.02)


def test_the_rest_of_an_opaque_sample_is_judged():
    op = transform(32, [45, -45, 90], 48)
    attenuation = (
        disc(0.3, 1.001) + disc(60, 0.15, centre=(0.3, 0.1)) + disc(1, 0.2, centre=(-0.4, 0))
    )
    counts = brt.optics.simulate(op, attenuation, 0.3, gain=1e5, seed=0)
    with warning_codes() as codes:
        brt.optics.reconstruct(op, counts, gain=1e5, method="tv", alpha=0.05)
    assert codes[-2:] == ["opaque", "method"]
