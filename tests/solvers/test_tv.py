import numpy as np
import odl
import pytest
from helpers import COMBINED, DISC, scan, transform, whole_error

import odl_brt as brt
from odl_brt.phantoms import disc

pytestmark = pytest.mark.filterwarnings("ignore:Part of the object lies beyond")


def test_defaults_on_noisy_case_1_even_with_rays_missing(paper_op):
    data = scan(paper_op, noise=0.05)
    error = whole_error(paper_op, brt.reconstruct(paper_op, data, "tv"))
    assert error < 0.05
    data[np.random.default_rng(1).random(data.shape) < 0.1] = np.nan
    image = brt.reconstruct(paper_op, data, "tv", weights=np.isfinite(data))
    assert whole_error(paper_op, image) < 2 * error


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
        brt.reconstruct(small_op, -scan(small_op), "tv", niter=1)
    with pytest.warns(UserWarning, match="Widen `support`"):
        brt.reconstruct(small_op, scan(small_op, disc(1, 0.8)), "tv", support=0.2, niter=1)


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
