import numpy as np
import pytest
from helpers import adjoint_mismatch, slab, transform

import odl_brt as brt
from odl_brt import optics
from odl_brt.optics._readings import take_logarithms
from odl_brt.phantoms import add_noise, disc, rectangle

DETECTORS = [45, -45, 90]
GAIN = [7e4, 7e4, 5e4]
SCATTERER = disc(0.25, 0.2, centre=(-0.4, 0.2))
ATTENUATION = disc(0.6, 1) + disc(0.6, 0.2, centre=(0.35, 0.25))
SCATTERING = disc(0.3, 1) + SCATTERER


def errors(op, found, truths=(ATTENUATION, SCATTERING), region=0.9):
    pairs = zip((found.attenuation, found.scattering), truths, strict=True)
    return [brt.relative_error(x, truth.sample(op.domain), region=region) for x, truth in pairs]


def test_intensities_follow_the_model():
    op = transform(8, [90, -90], 4, [0.0, 0.6])
    expected = np.multiply.outer([100, 200], 0.2 * np.exp(-0.5 * np.array([[2, 1.2]] * 4))) + 3
    for coefficients in [
        (0.5, 0.2),
        (disc(0.5, 1), disc(0.2, 1)),
        np.multiply.outer([0.5, 0.2], np.ones((8, 8))),
    ]:
        found = optics.simulate(op, *coefficients, gain=[100, 200], dark=3)
        np.testing.assert_allclose(found, expected)


def test_counts_are_poisson_and_seeded():
    op = transform(8, 90, 20_000, [0.0])
    counts, again = (optics.simulate(op, 0, 1, gain=50, seed=1) for _ in range(2))
    np.testing.assert_array_equal(counts, again)
    np.testing.assert_allclose([counts.mean(), counts.var()], 50, rtol=0.03)


def test_both_coefficients_from_counts_without_a_ghost():
    op = transform(150, DETECTORS)
    counts = optics.simulate(op, ATTENUATION, SCATTERING, gain=GAIN, seed=0)
    found = optics.reconstruct(op, counts.astype(np.uint16), gain=GAIN)
    assert max(errors(op, found)) < 0.08
    inclusion = SCATTERER.sample(op.domain).asarray() > 0
    assert found.attenuation.asarray()[inclusion].mean() == pytest.approx(0.6, abs=0.01)


@pytest.fixture
def coarse():
    op = transform(64, DETECTORS, 64, 32)
    return op, add_noise(optics.simulate(op, ATTENUATION, SCATTERING, gain=GAIN), 0.02, seed=0)


def test_a_coarse_scan_without_its_rim(coarse):
    op, readings = coarse
    readings[..., -1] /= 2
    found = optics.reconstruct(op, readings, gain=GAIN, weights=np.arange(32) < 31)
    assert max(errors(op, found)) < 0.11


def test_bad_readings_are_counted_and_leave_no_streak(coarse):
    op, readings = coarse
    readings[0, :, 10], readings[1, 5], readings[:, 20, 20] = 0, np.nan, -1
    with pytest.warns(UserWarning, match="^99 of 6144 readings"):
        found = optics.reconstruct(op, readings, gain=GAIN)
    assert found.left_out == 99
    assert max(errors(op, found)) < 0.05


def test_failed_sources_and_dead_rings_are_bridged(coarse):
    op, readings = coarse
    readings[:, 40:44], readings[:, :, 24:27] = 0, 0
    with pytest.warns(UserWarning, match=r"left out; the first is at index \(0, 0, 24\)\.$"):
        found = optics.reconstruct(op, readings, gain=GAIN)
    assert max(errors(op, found)) < 0.05


def test_a_flat_field_and_a_dark_level_are_taken_off(coarse):
    op, readings = coarse
    flat = np.random.default_rng(0).uniform(0.5, 1.5, readings.shape)
    gain = flat * np.reshape(GAIN, (3, 1, 1))
    assert (
        max(errors(op, optics.reconstruct(op, flat * readings + 500, gain=gain, dark=500))) < 0.05
    )


def test_a_few_dozen_counts_are_enough():
    op = transform(48, DETECTORS)
    counts = optics.simulate(op, ATTENUATION, SCATTERING, gain=400, seed=0)
    assert max(errors(op, optics.reconstruct(op, counts, gain=400))) < 0.11


def test_a_small_sample_off_centre():
    op = transform(64, DETECTORS)
    truths = disc(0.8, 0.5, centre=(0.15, 0)), disc(0.4, 0.5, centre=(0.15, 0))
    counts = optics.simulate(op, *truths, gain=GAIN, dark=20, seed=0)
    with pytest.warns(UserWarning, match="smaller than the disc"):
        found = optics.reconstruct(op, counts, gain=GAIN, dark=20)
    assert max(errors(op, found, truths, region=0.3)) < 0.1
    assert found.scattering[2, 32] < 1e-3


@pytest.mark.parametrize("method", ["tv", "tikhonov"])
def test_one_detector_is_enough_for_known_scattering(method):
    op = transform((48, 48, 2), 100)
    counts = optics.simulate(op, ATTENUATION, SCATTERING, gain=1e5, seed=0)
    found = optics.reconstruct(op, counts, gain=1e5, scattering=SCATTERING, method=method)
    assert errors(op, found)[0] < 0.05


@pytest.mark.parametrize(
    ("degrees", "reason"), [(30, "one scatter angle"), ([40, -40], "symmetric")]
)
def test_too_few_detectors_are_refused(degrees, reason):
    op = transform(8, degrees)
    with pytest.raises(ValueError, match=reason):
        optics.reconstruct(op, np.ones(op.range.shape), gain=1)


@pytest.mark.parametrize("shape", [32, (32, 32, 2)], ids=str)
def test_the_contrast_cancels_scattering_and_has_an_adjoint(shape):
    op = transform(shape, DETECTORS)
    weights = np.random.default_rng(0).integers(0, 3, op.range.shape)
    contrast, image = optics.contrast_op(op, weights=weights), ATTENUATION.sample(op.domain)
    data = -np.log(optics.simulate(op, image, SCATTERING, gain=1))
    assert brt.relative_error(contrast.cancel(data), contrast(image)) < 1e-12
    assert adjoint_mismatch(contrast) < 1e-12


@pytest.mark.parametrize(("method", "most"), [("tv", 0.04), ("local", 0.1)])
def test_both_coefficients_in_a_slab_without_a_ghost(method, most):
    op, absorber = slab(65, [45, -45, 135]), disc(0.5, 0.2, centre=(0.35, 0.25))
    truths = rectangle(0.4, (1, 1)) + absorber, rectangle(0.3, (1, 1)) + SCATTERER
    counts = optics.simulate(op, *truths, gain=7e4, seed=0)
    found = optics.reconstruct(op, counts, gain=7e4, method=method)
    assert max(errors(op, found, truths)) < most
    for image, other, level in (
        (found.attenuation, SCATTERER, 0.4),
        (found.scattering, absorber, 0.3),
    ):
        inside = other.sample(op.domain).asarray() > 0
        assert image.asarray()[inside].mean() == pytest.approx(level, abs=0.01)


@pytest.fixture
def counted():
    op = transform(64, DETECTORS, 48, 32)
    return op, optics.simulate(op, ATTENUATION, 0.3, gain=1e5, seed=0)


def attenuation_error(op, counts, **options):
    return errors(op, optics.reconstruct(op, counts, **options))[0]


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("kind", ["top of the dtype", "stated", "piled up"])
def test_saturated_readings_are_left_out(counted, kind):
    op, counts = counted
    level = np.quantile(counts, 0.9)
    factor = {"top of the dtype": 65535, "stated": 9000, "piled up": 4095}[kind] / level
    readings = np.minimum(counts * factor, level * factor).round().astype(np.uint16)
    stated = {"saturation": 8900} if kind == "stated" else {}
    with pytest.warns(brt.DataWarning, match=r"^4\d\d of 4608 readings are saturated"):
        assert attenuation_error(op, readings, gain=1e5 * factor, **stated) < 0.03


def test_a_hot_reading_is_left_out(counted):
    op, counts = counted
    counts[0, 10, 12] = 60_000
    with pytest.warns(brt.DataWarning, match=r"outliers, at index \(0, 10, 12\)"):
        assert attenuation_error(op, counts, gain=1e5) < 0.02


def test_a_flat_field_broadcasts_over_the_sources(counted):
    op, counts = counted
    flat = np.random.default_rng(0).uniform(0.8, 1.2, (3, 1, 32))
    assert attenuation_error(op, counts * flat, gain=1e5 * flat) < 0.02


def test_dim_detectors_count_for_less():
    op, gain = transform(32, [100, -100]), [3e5, 600]
    counts = optics.simulate(op, ATTENUATION, 0.3, gain=gain, seed=0)
    known = {"scattering": 0.3, "method": "tikhonov", "alpha": 1e-5}
    alike = brt.reconstruct(
        op, -np.log(counts / 0.3 / np.c_[gain][..., None]), alpha=1e-5, check=False
    )
    found = optics.reconstruct(op, counts, gain=gain, check=False, **known).attenuation
    truth = ATTENUATION.sample(op.domain)
    weighted, plain = (brt.relative_error(x, truth, region=0.9) for x in (found, alike))
    assert weighted < 0.8 * plain


@pytest.mark.parametrize("level", [0.02, 0.08])
def test_reports_the_noise_of_what_it_fitted(level):
    op = transform(16, 100, 48, 48)
    data = add_noise(disc(0.6, 1).transform(op.geometry), level, seed=0)
    found = optics.reconstruct(op, 1e4 * np.exp(-data), gain=1e4, scattering=1, method="cgls")
    assert found.noise == pytest.approx(level, rel=0.15)


def test_calibration_finds_a_gain_and_an_angle():
    op, true = transform(48, DETECTORS, 72), transform(48, [45, -47, 90], 72)
    attenuation = ATTENUATION + disc(0.4, 0.25, centre=(-0.2, -0.4))
    counts = optics.simulate(true, attenuation, SCATTERING, gain=[1e5, 1e5, 1.06e5], seed=0)
    found = optics.calibrate(op, counts, gain=1e5)
    np.testing.assert_allclose(found.gain, [1e5, 1e5, 1.06e5], rtol=0.01)
    np.testing.assert_allclose(
        np.rad2deg(found.op.geometry.scatter_angles), [45, -47, 90], atol=0.5
    )
    assert "gain 2" in str(found)


def test_dark_counts_make_a_detector_count_for_less():
    op, dark = transform(32, [100, -100]), np.array([0, 3e4])
    counts = optics.simulate(op, ATTENUATION, 0.3, gain=3e4, dark=dark, seed=0)
    readings = take_logarithms(op, counts, 3e4, dark, 0.3, None, None)
    signal = optics.simulate(op, ATTENUATION, 0.3, gain=3e4)
    variance = (signal + dark[:, None, None]) / signal**2
    expected = 1 / (variance + np.median(variance))
    np.testing.assert_allclose(readings.weights.mean((1, 2)), expected.mean((1, 2)), rtol=0.03)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("known", [{}, {"scattering": SCATTERING}], ids=["unknown", "known"])
def test_counts_are_compared_and_their_error_is_estimated(known):
    op = transform(32, DETECTORS, 48, np.linspace(0.01, 0.95, 32))
    counts = optics.simulate(op, ATTENUATION, SCATTERING, gain=5e3, seed=0)
    options = {"estimate": True, "metrics": {"top": lambda image, _: image.asarray().max()}}
    results = optics.compare(
        op, counts, ATTENUATION, ["tikhonov", "tv"], gain=5e3, **options, **known
    )
    assert results["tv"].image == optics.reconstruct(op, counts, gain=5e3, **known).attenuation
    assert results["tv"].metrics["top"] == pytest.approx(1.2, rel=0.15)
    for entry in results.values():
        assert 1 / 1.6 < entry.estimated_error / entry.whole_error < 1.6
    with pytest.raises(TypeError, match="Give `gain`"):
        optics.compare(op, counts, gains=5e3)
