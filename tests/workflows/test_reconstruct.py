"""What holds for every method."""

import importlib.util
import re
from typing import get_args

import numpy as np
import odl
import pytest
from helpers import COMBINED, DISC, both_sides, inner_error, judged, scan, transform, warning_codes

import odl_brt as brt
from odl_brt._methods import METHODS as DESCRIPTIONS
from odl_brt._methods import MethodName
from odl_brt._workflows import reconstruct as reconstruction

HAS_ASTRA = importlib.util.find_spec("astra") is not None
METHODS = [name for name in DESCRIPTIONS if HAS_ASTRA or name != "fbp"]
SOLVERS = [brt.tsvd, brt.tikhonov, brt.tv]


def test_the_type_of_a_name_lists_every_method():
    assert get_args(MethodName) == ("auto", *DESCRIPTIONS)


def having(option):
    return [name for name in METHODS if option in DESCRIPTIONS[name].options]


def acquisition(method, shape=24, radius=1.0, dtype="float64"):
    """Return a transform that suits the method."""
    if DESCRIPTIONS[method].geometry != "slab":
        return transform(shape, 50, 30, radius * both_sides(48), radius=radius, dtype=dtype)
    sizes = {"width": 2 * radius, "thickness": 2 * radius}
    geometry = brt.SlabGeometry(np.deg2rad([45, -45, 135]), 48, 48, **sizes)
    return brt.BrokenRayTransform(brt.slab_space(shape, dtype=dtype, **sizes), geometry)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("radius", "value"), [(12.5, 1e-3), (1e-3, 1e3)])
def test_units_do_not_matter(method, radius, value):
    op, scaled = acquisition(method), acquisition(method, radius=radius)
    expected = judged(op, scan(op, noise=0.03), DISC, method).asarray()
    phantom = value * brt.phantoms.paper_disc(radius=radius)
    found = judged(scaled, scan(scaled, phantom, noise=0.03), phantom, method)
    assert brt.relative_error(found, value * expected) < 1e-3


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["float32", "complex128"])
def test_other_dtypes_give_the_same_image(method, dtype):
    op, other = acquisition(method), acquisition(method, dtype=dtype)
    factor = 1j if other.domain.is_complex else 1
    if method == "tv" and factor == 1j:
        with pytest.raises(TypeError, match="real space"):
            brt.reconstruct(other, scan(op), method)
        return
    expected = factor * judged(op, scan(op), DISC, method).asarray()
    found = brt.reconstruct(other, factor * scan(op), method, check=False)
    assert brt.relative_error(found, expected) < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_zero_data_give_a_zero_volume(method):
    op = acquisition(method, (12, 12, 2))
    assert not brt.reconstruct(op, op.range.zero(), method).asarray().any()


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("method", ["landweber", "cgls"])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_iterations_stop_near_their_best(paper_op, method, noise):
    assert (
        inner_error(paper_op, brt.reconstruct(paper_op, scan(paper_op, DISC, noise), method)) < 0.11
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_awkward_arrays_just_work(small_op, solver):
    counts = np.round(1000 * scan(small_op))
    awkward = np.asfortranarray(counts.astype(">i2"))
    awkward.flags.writeable = False
    x, y = small_op.domain.zero(), small_op.domain.one()
    result = solver(small_op, x, small_op.range.element(counts))
    assert solver(small_op, y, awkward) == result
    assert x == y


@pytest.mark.parametrize("solver", SOLVERS)
def test_bad_data_are_named_and_leave_x_untouched(solver):
    op = transform(12, sources=14)
    x, data = op.domain.one(), scan(op)
    with pytest.raises(ValueError, match="transposed"):
        solver(op, x, data.T)
    with pytest.raises(TypeError, match="complex"):
        solver(op, x, 1j * data)
    data[3, 4], data[5, 6] = np.nan, np.inf
    with pytest.raises(ValueError, match=r"2 NaN .* \(3, 4\), \(5, 6\)"):
        solver(op, x, data)
    assert x == op.domain.one()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sirt"}, "one of 'auto', 'tsvd'"),
        ({"method": "tv", "rank": 3}, "`rank` belongs to 'tsvd'"),
        ({"rank": 3, "tol": 0.1}, "No method takes all of `rank`, `tol`"),
        ({"ranks": 3}, "No method has the option `ranks`"),
        ({"nonnegative": "yes"}, "True or False"),
        ({"alpha": -1}, "positive"),
        ({"noise": 5}, "fraction"),
        ({"alpha": 1e-4, "noise": 0.1}, "Leave one"),
        ({"method": "tv", "weights": -np.ones(24)}, "zero or more"),
        ({"method": "cgls", "weights": np.ones(5)}, "shape"),
    ],
)
def test_bad_options_are_named(small_op, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        brt.reconstruct(small_op, scan(small_op), **options)


def test_landweber_stops_in_time_on_a_coarse_grid():
    op = transform(64)
    image = judged(op, scan(op, COMBINED, 0.05), COMBINED, "landweber")
    assert inner_error(op, image, COMBINED) < 0.17


def test_landweber_keeps_to_its_constraints(small_op):
    options = {"nonnegative": True, "support": 0.4}
    image = brt.reconstruct(small_op, scan(small_op, noise=0.1), "landweber", **options).asarray()
    assert image.min() == 0 < image.max()
    assert not image[np.hypot(*small_op.domain.meshgrid) > 0.4].any()


@pytest.mark.parametrize("method", having("x0"))
def test_iterations_start_from_x0(small_op, method):
    options = {"niter": 1} | ({"alpha": 1e-5} if method == "tv" else {})
    truth, data = DISC.sample(small_op.domain), scan(small_op)
    warm, cold = (judged(small_op, data, DISC, method, x0=x0, **options) for x0 in (truth, None))
    assert inner_error(small_op, warm) < 0.2 < 0.5 < inner_error(small_op, cold)


def test_takes_a_solver_of_odls(small_op):
    data, x = scan(small_op), small_op.domain.zero()
    odl.solvers.conjugate_gradient_normal(small_op, x, small_op.range.element(data), niter=5)
    assert judged(small_op, data, DISC, odl.solvers.conjugate_gradient_normal, niter=5) == x


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_mask(method):
    op = acquisition(method)
    data = scan(op, brt.phantoms.bump(1, 0.5))
    expected = brt.reconstruct(op, data, method)
    data[np.random.default_rng(0).random(data.shape) < 0.05] = np.nan
    found = brt.reconstruct(op, data, method, weights=np.isfinite(data))
    assert brt.relative_error(found, expected) < 0.03


@pytest.mark.parametrize("method", [name for name in METHODS if DESCRIPTIONS[name].weighs_rays])
def test_weights_count_by_their_size(method):
    op = transform(24, [100, 100])
    data = scan(op, brt.phantoms.bump(1, 0.7)) * np.reshape([1, 3], (2, 1, 1))
    weights = np.reshape([1, 1 / 9], (2, 1, 1))
    fixed = {"alpha": 1e-6} if method in having("alpha") else {"niter": 60}
    image = brt.reconstruct(op, data, method, weights=weights, check=False, **fixed)
    assert op(image).asarray().sum() / 2 / data[0].sum() == pytest.approx(1.2, abs=0.02)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("method", METHODS)
def test_a_stated_noise_level_smooths_the_image(method):
    op, options = acquisition(method), {"rank": "auto"} if method == "tsvd" else {}
    data = scan(op, noise=0.01)
    sharp, smooth = (
        brt.reconstruct(op, data, method, check=False, noise=s, **options) for s in (0.01, 0.5)
    )
    assert np.abs(np.diff(smooth.asarray())).max() < 0.95 * np.abs(np.diff(sharp.asarray())).max()


@pytest.mark.parametrize("method", METHODS)
def test_the_description_is_true(method):
    description, op = DESCRIPTIONS[method], acquisition(method)
    assert {description.parameter, "noise", "weights", "callback"} <= set(description.options)
    assert set(description.flags) < set(description.options)
    weights = np.random.default_rng(0).uniform(0.5, 1, op.range.shape)
    if not description.weighs_rays:
        with pytest.raises(ValueError, match="must be a mask"):
            brt.reconstruct(op, scan(op), method, weights=weights)


@pytest.mark.parametrize("method", METHODS)
def test_the_residual_is_near_the_noise(method):
    op, phantom = acquisition(method, 48), brt.phantoms.bump(1, 0.6)
    data = scan(op, phantom, 0.03)
    fitted = reconstruction.judged(op, data, method, {}, check=False).fitted
    assert fitted.result.converged
    assert 0.015 < fitted.residual < 0.09


@pytest.mark.parametrize("method", having("niter"))
@pytest.mark.parametrize(("niter", "converged"), [(2, False), (400, True)])
def test_a_count_of_iterations_may_end_before_convergence(small_op, method, niter, converged):
    data = scan(small_op, noise=0.05)
    with warning_codes() as codes:
        result = reconstruction.judged(
            small_op, data, method, {"niter": niter}, False
        ).fitted.result
    assert (result.converged, result.iterations, codes) == (converged, niter, [])


def test_a_cap_that_the_user_did_not_set_gets_a_warning(small_op):
    data = scan(small_op, noise=0.05)
    assert not brt.tv(small_op, small_op.domain.zero(), data, tol=1e-12).converged
    with warning_codes() as codes:
        brt.reconstruct(small_op, data, "tv", tol=1e-12)
    assert codes == ["not_converged"]


def test_a_result_prints_as_one_line(small_op):
    result = brt.tsvd(small_op, small_op.domain.zero(), scan(small_op), rank="auto")
    assert re.fullmatch(r"Result\(parameter=\d+\.\.\d+, .{30,60}\)", repr(result))
