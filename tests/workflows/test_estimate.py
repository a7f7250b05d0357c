"""Estimates of error, and the warnings that rest on them. All data are closed forms."""

import re
from functools import partial

import numpy as np
import odl
import pytest
import scipy.ndimage
from helpers import BODY, COMBINED, DISC, scan, slab, transform, warning_codes, whole_error

import odl_brt as brt
from odl_brt.phantoms import add_noise, disc

PIPE = disc(1, 0.75, centre=(0.03, 0)) - disc(1, 0.6, centre=(0.03, 0))
SCANS = {
    "disc": (transform(40, [65, -100], 60), 0.03),
    "slab": (slab(40, [50, -40, 130]), 0.01),
    "half turn": (transform(40, 100, np.linspace(0, np.pi, 40)), 0.01),
}


def assert_near(estimate, error):
    assert error / 1.6 < estimate < 1.6 * error


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("method", ["tikhonov", "tv", "cgls"])
@pytest.mark.parametrize("name", SCANS)
def test_the_estimate_and_its_map_are_near_the_truth(name, method):
    op, noise = SCANS[name]
    found = brt.estimate_error(op, scan(op, BODY, noise), method, repeats=3)
    assert_near(found.error, whole_error(op, found.image, BODY))
    truth = BODY.sample(op.domain).asarray()
    covered = np.abs(found.image.asarray() - truth) <= 2 * found.map.asarray()
    assert covered[truth > 0].mean() > 0.75


def test_the_noise_is_taken_from_the_data():
    op = transform(40, 100, 60)
    for noise in (0.005, 0.1):
        found = brt.estimate_error(op, scan(op, BODY, noise), repeats=2)
        assert_near(found.error, whole_error(op, found.image, BODY))


def test_it_is_repeatable_and_reports_itself():
    op, noise = SCANS["disc"]
    data = scan(op, BODY, noise)
    first, again, other = (brt.estimate_error(op, data, repeats=2, seed=s) for s in (1, 1, 2))
    assert first.error == again.error != other.error
    assert first.map == again.map
    assert first.image == brt.reconstruct(op, data)
    assert f"{first.error:.1%}" in str(first)
    shown = [image.get_array() for ax in first.plot().axes for image in ax.images]
    np.testing.assert_array_equal(shown[1], first.map.asarray().T)


def test_a_solver_of_ones_own_on_a_masked_volume_in_other_units():
    op = transform((32, 32, 2), [65, -100], 48, radius=20.0)
    phantom = 1e-3 * brt.phantoms.paper_combined(radius=20)
    data = add_noise(phantom.transform(op.geometry)[..., None] * [1, 1], 0.02, seed=0)
    data[:, 7] = np.nan
    with warning_codes() as codes:
        found = brt.estimate_error(op, data, partial(odl.solvers.landweber, niter=60), repeats=2)
    assert codes == ["nonfinite"]
    assert_near(found.error, whole_error(op, found.image, phantom))


def test_compare_ranks_methods_without_the_truth():
    op, noise = SCANS["disc"]
    methods = {"tv": {}, "tsvd": {}, "operator": brt.tsvd_op(op), "image": op.domain.one()}
    results = brt.compare(op, scan(op, BODY, noise), BODY, methods, estimate=True)
    for entry in list(results.values())[:3]:
        assert_near(entry.estimated_error, entry.whole_error)
    by_estimate = sorted(
        ["operator", "tv", "tsvd"], key=lambda label: results[label].estimated_error
    )
    assert by_estimate == sorted(by_estimate, key=lambda label: results[label].whole_error)
    assert by_estimate[0] == "tv"
    assert [row["estimated_error"] is None for row in results.rows()] == [False] * 3 + [True]
    assert "estimated error" in str(results)
    assert brt.compare(op, scan(op, BODY), methods=["tsvd"])["tsvd"].estimated_error is None


@pytest.mark.parametrize(
    ("options", "message"),
    [({"repeats": 0}, "repeats"), ({"seed": None}, "seed"), ({"ranks": 2}, "ranks")],
)
def test_bad_arguments_are_named(small_op, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        brt.estimate_error(small_op, scan(small_op), **options)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("method", ["tikhonov", "tv"])
@pytest.mark.parametrize(
    ("op", "phantom", "code"),
    [
        (transform(40, 25, 60), PIPE, "stable_radius"),
        (transform(40, 100, np.linspace(0, 2.2, 40)), BODY, "short_arc"),
        (slab(40, -15), PIPE, "narrow_detectors"),
        (slab(40, 60, 6), COMBINED, "few_sources"),
    ],
    ids=["beyond", "arc", "narrow", "few sources"],
)
def test_a_bad_image_gets_one_warning_with_its_cause(op, phantom, code, method):
    with warning_codes() as codes:
        image = brt.reconstruct(op, scan(op, phantom, 0.02), method)
    assert whole_error(op, image, phantom) > 0.3
    assert codes == [code]


@pytest.mark.slow
def test_noise_and_a_poor_parameter_are_named_on_a_scan_that_is_reduced_first():
    op = transform(128, 100)
    for noise, options, code in [(0.5, {}, "noise"), (0.01, {"alpha": 0.03}, "method")]:
        with warning_codes() as codes:
            image = brt.reconstruct(op, scan(op, COMBINED, noise), **options)
        assert whole_error(op, image, COMBINED) > 0.35
        assert codes[-1] == code


def test_grain_finer_than_the_reference_is_seen():
    op = transform(200, 100, 200)
    grain = 0.4 * np.random.default_rng(0).standard_normal(op.domain.shape)
    with warning_codes() as codes:
        brt.reconstruct(
            op,
            scan(op, BODY, 0.01),
            lambda op, x, _: x.assign(BODY.sample(op.domain) + op.domain.element(grain)),
        )
    assert codes == ["method"]


def test_an_image_that_misses_the_data_gets_a_warning():
    op = transform(48, 100, 72)
    with warning_codes() as codes:
        brt.reconstruct(
            op, scan(op, BODY, 0.005), lambda op, x, _: x.assign(0.88 * BODY.sample(op.domain))
        )
    assert codes == ["misfit"]


@pytest.mark.parametrize("make", [transform, slab])
def test_a_blob_with_long_tails_is_not_taken_for_intensities(make):
    op, fine = make(40, [70, -110]), make(160, [70, -110], 40, 40)
    x, y = fine.domain.meshgrid
    data = add_noise(fine(np.exp(-((x + 0.1) ** 2 + y**2) / 0.08)).asarray(), 0.02, seed=0)
    assert data.min() > 0
    with warning_codes() as codes:
        brt.reconstruct(op, data)
    assert codes == []


def test_an_object_that_barely_passes_the_stable_radius_draws_no_warning():
    op = transform(48, [55, -78], 72)
    data = scan(op, disc(0.5, 1) + DISC, 0.01)
    with warning_codes() as codes:
        brt.reconstruct(op, data)
    assert codes == brt.diagnose(op, data).findings == []


def test_counts_get_the_same_judgement():
    op = transform(32, [45, -45, 90], np.linspace(0, 1.5, 24))
    counts = brt.optics.simulate(op, disc(0.1, 1) + COMBINED, 0.3, gain=1e5, seed=0)
    with warning_codes() as codes:
        brt.optics.reconstruct(op, counts, gain=1e5)
    assert codes == ["short_arc"]


def test_the_warning_and_the_estimate_give_one_figure_beyond_the_stable_radius():
    op = transform(48, 22, 72)
    data = scan(op, BODY, 0.01)
    with pytest.warns(brt.DataWarning) as caught:
        brt.reconstruct(op, data)
    with pytest.warns(brt.DataWarning, match="beyond the stable radius, r = 0.375"):
        found = brt.estimate_error(op, data)
    figure = float(re.search(r"about (\d+)%", str(caught[0].message))[1]) / 100
    assert figure == pytest.approx(found.error, rel=0.1)
    assert_near(found.error, whole_error(op, found.image, BODY))
    assert "only a lower bound" in str(found)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("widths", [(0, 0, 1.5), (0, 1.2, 1.2)], ids=str)
def test_noise_that_neighbours_share_is_estimated_and_not_blamed_on_the_geometry(widths):
    op = transform(40, [45, -75], 60)
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(2, 60, 40)), widths)
    data = scan(op, BODY) * (1 + 0.03 * noise / noise.std())
    found = brt.estimate_error(op, data, "tikhonov", repeats=3)
    assert found.error == pytest.approx(whole_error(op, found.image, BODY), rel=0.3)


def test_tv_is_not_advised_while_it_runs():
    op = transform(40, 100, 60)
    with pytest.warns(brt.DataWarning, match="Leave out `alpha`, which should reach") as caught:
        brt.reconstruct(op, scan(op, COMBINED, 0.01), "tv", alpha=0.03)
    assert 'method="tv"' not in str(caught[0].message)


def test_a_medium_that_ends_just_inside_the_rim_is_not_taken_to_fill_the_disc():
    op, medium = transform(32, 20), disc(1, 0.9)
    with warning_codes() as codes:
        image = brt.reconstruct(op, scan(op, medium))
    assert whole_error(op, image, medium) > 0.35
    assert codes == ["stable_radius"]
