"""Scans as users bring them: narrow, zoomed, moving, thinly sliced or incomplete."""

import numpy as np
import odl
import pytest
from helpers import (
    BODY,
    BUMP,
    DISC,
    finding_codes,
    scan,
    slab,
    transform,
    warning_codes,
    whole_error,
)

import odl_brt as brt
from odl_brt.phantoms import add_noise, disc, ellipse, rectangle


def body(dx=0.0):
    return ellipse(0.5, (0.55, 0.4), centre=(dx, 0)) + disc(0.5, 0.15, centre=(dx - 0.2, 0.1))


@pytest.mark.parametrize(("degrees", "noise"), [(4, 0.01), (-7, 0.05), (15, 0.03)])
def test_tikhonov_beats_tsvd_with_a_narrow_detector(degrees, noise):
    op, reach = transform(64, degrees), np.sin(np.deg2rad(abs(degrees)))
    phantom = ellipse(1, (0.7 * reach, 0.4 * reach), centre=(0, 0.2 * reach), angle=1.0)
    images = (
        brt.reconstruct(op, scan(op, phantom, noise), m, check=False) for m in ("tikhonov", "tsvd")
    )
    default, tsvd = (whole_error(op, image, phantom) for image in images)
    assert default < min(0.6 * tsvd, 0.15)


def test_empty_rays_confine_the_image_in_a_slab():
    op = slab(48, 25)
    data = scan(op, DISC, 0.01)
    confined, free = (
        brt.reconstruct(op, data, "tikhonov", check=False, support=r) for r in (None, 1.414)
    )
    assert whole_error(op, confined) < 0.95 * whole_error(op, free)


def test_each_slice_gets_the_support_that_its_own_rays_prove():
    op, phantoms = transform((40, 40, 2), 40, 60), (DISC, disc(1, 0.9))
    data = np.stack([scan(op, phantom, 0.01) for phantom in phantoms], axis=-1)
    ring = brt.reconstruct(op, data, "tikhonov", check=False).asarray()[
        np.abs(np.hypot(*op.domain.meshgrid[:2])[..., 0] - 0.78) < 0.05
    ]
    assert not ring[:, 0].any()
    assert ring[:, 1].mean() > 0.5


def test_a_signed_object_beyond_the_stable_radius_is_not_cut_off():
    op, pair = transform(40, 40, 60), disc(1, 0.1, centre=(0.8, 0)) - disc(1, 0.1, centre=(-0.8, 0))
    assert (
        brt.reconstruct(op, scan(op, pair + DISC), "tikhonov", check=False)[35:37, 19:21]
        .asarray()
        .mean()
        > 0.3
    )


@pytest.mark.parametrize("method", ["tikhonov", "tv", "cgls"])
@pytest.mark.parametrize(
    "whole",
    [slab(40, [45, -45, 135]), transform(40, [60, -100], np.linspace(0, 5.5, 60))],
    ids=["slab", "disc"],
)
def test_a_zoom_is_a_crop_of_the_whole_image(whole, method):
    part, window = odl.uniform_discr([-0.5, -0.1], [0.1, 0.4], (12, 10)), np.s_[10:22, 18:28]
    data, seen = scan(whole, BODY, 0.01), odl.solvers.CallbackStore()
    zoomed = brt.reconstruct(
        brt.BrokenRayTransform(part, whole.geometry), data, method, callback=seen, check=False
    )
    crop, truth = (
        brt.reconstruct(whole, data, method, check=False).asarray()[window],
        BODY.sample(part),
    )
    assert brt.relative_error(zoomed, truth) < 1.1 * brt.relative_error(crop, truth)
    assert seen.results[-1] == zoomed


def test_a_deep_zoom_is_modelled_more_coarsely():
    op = brt.BrokenRayTransform(
        odl.uniform_discr([0.1, 0], [0.14, 0.04], (64, 64)), slab(32, [45, -45, 135]).geometry
    )
    image = brt.reconstruct(op, scan(op, BUMP))
    assert brt.relative_error(image, BUMP.sample(op.domain)) < 0.1


def test_a_space_that_holds_the_object_is_taken_as_it_is():
    op = brt.BrokenRayTransform(brt.disc_space(20, radius=0.3), transform(32, 60).geometry)
    x, data = op.domain.zero(), scan(op, DISC, 0.01)
    brt.tv(op, x, data)
    assert brt.reconstruct(op, data, "tv") == x


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("op", [transform(40, -75, 60), slab(40, [50, -60])], ids=["disc", "slab"])
def test_a_sample_that_drifts_or_fades_is_named(op):
    when = np.linspace(-0.5, 0.5, op.geometry.shape[-2])
    moved = [body(0.1 * t).transform(op.geometry)[..., k, :] for k, t in enumerate(when)]
    for data in (np.stack(moved, axis=-2), scan(op, body()) * (1 - 0.12 * when[:, None])):
        assert finding_codes(op, add_noise(data, 0.01, seed=0)) == ["motion"]


def test_calibration_leaves_alone_what_it_cannot_improve():
    op = transform(48, [60, -80], 64)
    rows = [(BODY if k < 40 else 1.2 * BODY).transform(op.geometry)[:, k] for k in range(64)]
    found = brt.calibrate(op, data := add_noise(np.stack(rows, axis=1), 0.01, seed=0))
    assert (found.op.geometry, found.improvement) == (op.geometry, 1)
    np.testing.assert_array_equal(found.data.asarray(), data)


def test_tv_keeps_thin_slices_apart():
    geometry, levels = transform(32, [60, -80]).geometry, np.array([0, 1, 0.3, 1])
    op = brt.BrokenRayTransform(brt.disc_space((32, 32, 4), height=1e-3), geometry)
    data = add_noise(body().transform(geometry)[..., None] * levels, 0.02, seed=0)
    truth = body().sample(op.domain).asarray() * levels
    assert brt.relative_error(brt.reconstruct(op, data, "tv"), truth) < 0.06


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("method", ["tikhonov", "tsvd", "cgls", "tv"])
def test_a_slice_without_data_is_not_passed_off_as_empty(method):
    op = transform((32, 32, 3), [60, -80])
    data = scan(op, BUMP, 0.01)[..., None] * [1, np.nan, 1]
    with warning_codes() as codes:
        volume = brt.reconstruct(op, data, method).asarray()
    assert codes == ["nonfinite", "empty_slices"]
    assert np.isfinite(volume[..., ::2]).all()
    assert volume[..., 1].max() > 0.8 if method == "tv" else np.isnan(volume[..., 1]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "op", [transform(40, [60, -100], 60), slab(40, [45, -45, 135])], ids=["disc", "slab"]
)
def test_tv_says_when_it_clips_a_negative_patch(op):
    phantom = body() - rectangle(0.9, (0.1, 0.1), centre=(0.2, -0.1))
    for options, expected in [
        ({"nonnegative": True}, ["clipped"]),
        ({"nonnegative": False}, []),
        ({}, []),
    ]:
        with warning_codes() as codes:
            brt.reconstruct(op, scan(op, phantom, 0.01), "tv", **options)
        assert codes == expected


@pytest.mark.parametrize(
    ("op", "method", "values"),
    [
        (transform(40, 45, 60), "tikhonov", np.logspace(-4, -9, 6)),
        (slab(24, [45, -45]), "tikhonov", np.logspace(-4, -8, 5)),
        (transform(40, 45, 60), "tv", np.logspace(-3, -6, 4)),
        (transform(40, 45, 60), "tsvd", [8, 16, 22, 27]),
    ],
    ids=["rings", "pixels", "tv", "tsvd"],
)
def test_an_l_curve_never_doubles_back(op, method, values):
    name = "rank" if method == "tsvd" else "alpha"
    sweep = {str(value): {"method": method, name: value} for value in values}
    results = brt.compare(op, scan(op, DISC, 0.03), methods=sweep, check=False)
    assert np.all(np.diff([entry.residual for entry in results.values()]) < 0)


def test_the_rings_residual_is_that_of_their_own_model():
    op = transform(96, 70, 48, 24)
    data, x = scan(op, BUMP, 0.05), op.domain.zero()
    for weights in (None, np.random.default_rng(0).uniform(0.2, 1, data.shape)):
        result, rows = (
            brt.tikhonov(op, x, data, alpha=1e-4, weights=weights),
            np.sqrt(1 if weights is None else weights),
        )
        assert result.residual == pytest.approx(
            brt.relative_error(rows * op(x).asarray(), rows * data), rel=0.03
        )


def test_different_methods_are_compared_on_the_same_operator(small_op):
    data = scan(small_op, noise=0.02)
    for entry in brt.compare(small_op, data, methods=["tikhonov", "tv"]).values():
        assert entry.residual == pytest.approx(brt.relative_error(small_op(entry.image), data))


def test_tv_on_plain_pixels_does_not_fit_their_error(paper_op):
    assert (
        whole_error(paper_op, brt.reconstruct(paper_op, scan(paper_op), "tv", oversample=1)) < 0.024
    )
