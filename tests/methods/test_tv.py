import numpy as np
import odl
import pytest
from helpers import COMBINED, DISC, functionals, scan, slab, transform, whole_error

import odl_brt as brt
from odl_brt.phantoms import disc


def test_defaults_on_noisy_case_1_even_with_rays_missing(paper_op):
    data = scan(paper_op, noise=0.05)
    error = whole_error(paper_op, brt.reconstruct(paper_op, data, "tv"))
    assert error < 0.05
    data[np.random.default_rng(1).random(data.shape) < 0.1] = np.nan
    image = brt.reconstruct(paper_op, data, "tv", weights=np.isfinite(data))
    assert whole_error(paper_op, image) < 2 * error


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(("phantom", "noise"), [(DISC, 0.1), (COMBINED, 0.0)], ids=["1", "2"])
def test_alpha_is_near_the_best(phantom, noise):
    op = transform(64, 45)
    data, x = scan(op, phantom, noise), op.domain.zero()
    alpha = brt.tv(op, x, data).parameter
    others = (brt.reconstruct(op, data, "tv", alpha=alpha * k) for k in (0.2, 0.5, 2, 5))
    assert whole_error(op, x, phantom) < 1.5 * min(whole_error(op, u, phantom) for u in others)


def test_constraints_hold(small_op):
    data = scan(small_op, noise=0.2)
    image = brt.reconstruct(small_op, data, "tv", support=0.4, niter=30).asarray()
    assert image.min() == 0
    assert not image[np.hypot(*small_op.domain.meshgrid) > 0.4].any()
    signed = brt.reconstruct(small_op, -data, "tv", support=0.4, nonnegative=False)
    assert whole_error(small_op, signed, -DISC) < 0.3


def test_warns_of_data_that_break_a_constraint(small_op):
    with pytest.warns(UserWarning, match="nonnegative=False"):
        brt.reconstruct(small_op, -scan(small_op), "tv", niter=1, check=False)
    with pytest.warns(UserWarning, match="Raise `support`"):
        brt.reconstruct(
            small_op, scan(small_op, disc(1, 0.8)), "tv", support=0.2, niter=1, check=False
        )


@pytest.mark.parametrize("slices", [1, 3])
def test_volumes(slices):
    op, phantom = transform((32, 32, slices), 60), disc(1, 0.4, centre=(0.2, 0))
    levels = np.arange(2, 2 + slices)
    image = brt.reconstruct(op, scan(op, phantom)[..., None] * levels, "tv")
    assert brt.relative_error(image, phantom.sample(op.domain).asarray() * levels) < 0.08


def test_takes_other_operators():
    space = brt.disc_space(32)
    truth = disc(1, 0.6).sample(space).asarray()
    noisy = truth + 0.1 * np.random.default_rng(0).standard_normal(space.shape)
    image = brt.reconstruct(odl.IdentityOperator(space), noisy, "tv", alpha=5e-3)
    assert brt.relative_error(image, truth) < 0.5 * brt.relative_error(noisy, truth)


def test_calls_back_at_each_iteration(small_op):
    store, x = odl.solvers.CallbackStore(), small_op.domain.zero()
    result = brt.tv(small_op, x, scan(small_op), niter=7, callback=store)
    assert result.iterations == len(store.results) == 7
    assert store.results[-1] == x


@pytest.mark.slow
def test_reaches_the_minimum_that_odls_pdhg_finds():
    op, alpha, size = transform(12, 100), 2e-3, 12
    data = scan(op, disc(1, 0.5, centre=(0.1, 0)), noise=0.1)
    weights = np.random.default_rng(0).uniform(0.2, 1, data.shape)
    weights /= weights.max()
    # The documented problem, on dense matrices.
    rays = np.sqrt(weights).reshape(-1, 1) * brt.to_sparse(op).toarray()
    norm, target = np.linalg.norm(rays, 2), (np.sqrt(weights) * data).ravel()
    unit = np.linalg.norm(target) / norm / size
    seen = np.hypot(*op.domain.meshgrid) < 1 + 1.5 * 2 / size
    step = np.eye(size, k=1) - np.diag(np.arange(size) < size - 1)
    slopes = [np.kron(step, np.eye(size)), np.kron(np.eye(size), step)]
    slopes = [odl.MatrixOperator(d * (np.abs(d) @ seen.ravel() == 2)[:, None] / 3) for d in slopes]
    stacked = odl.BroadcastOperator(odl.MatrixOperator(rays / norm), odl.BroadcastOperator(*slopes))
    terms = functionals.SeparableSum(
        0.5 * functionals.L2NormSquared(stacked.range[0]).translated(target / norm / unit),
        3 * alpha * size * functionals.GroupL1Norm(stacked.range[1]),
    )
    x = stacked.domain.zero()
    odl.solvers.pdhg(x, functionals.IndicatorNonnegativity(x.space), terms, stacked, 600, 2.0, 0.25)

    options = {"alpha": alpha, "weights": weights, "oversample": 1, "niter": 600}
    found = brt.reconstruct(op, data, "tv", **options)
    assert brt.relative_error(found, unit * x.asarray().reshape(size, size), region=1.0) < 2e-3


def test_a_finer_grid_sharpens_edges(paper_op):
    fine, plain = (brt.reconstruct(paper_op, scan(paper_op), "tv", oversample=k) for k in (2, 1))
    assert whole_error(paper_op, fine) < 0.01 < 0.02 < whole_error(paper_op, plain)


def test_narrow_detectors_get_a_finer_grid_still():
    op, blob = transform(48, 12), brt.phantoms.bump(1, 0.15, centre=(0.03, 0))
    images = (brt.reconstruct(op, scan(op, blob), "tv", oversample=k) for k in (None, 2))
    default, coarse = (whole_error(op, image, blob) for image in images)
    assert default < min(0.03, coarse / 2)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(("noise", "most"), [(0, 0.09), (0.01, 0.11)])
def test_one_detector_recovers_a_disc_in_the_slab(noise, most):
    op, phantom = slab(129), disc(1, 0.4, centre=(0.1, -0.05))
    assert whole_error(op, brt.reconstruct(op, scan(op, phantom, noise), "tv"), phantom) < most
