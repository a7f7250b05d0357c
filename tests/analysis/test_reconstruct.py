"""What holds for every method."""

import importlib.util

import numpy as np
import pytest
from helpers import DISC, both_sides, inner_error, scan, transform

import odl_brt as brt

NO_ASTRA = pytest.mark.skipif(not importlib.util.find_spec("astra"), reason="needs ASTRA")
FBP = pytest.param("fbp", marks=NO_ASTRA)
METHODS = ["tsvd", "tikhonov", "mellin", FBP, "landweber", "cgls", "tv"]
SOLVERS = [brt.tsvd, brt.tikhonov, brt.tv]


def acquisition(shape=24, radius=1.0, dtype="float64"):
    return transform(shape, 50, 30, radius * both_sides(48), radius=radius, dtype=dtype)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("radius", "value"), [(12.5, 1e-3), (1e-3, 1e3)])
def test_units_do_not_matter(method, radius, value):
    op, scaled = acquisition(), acquisition(radius=radius)
    expected = brt.reconstruct(op, scan(op, noise=0.03), method).asarray()
    data = scan(scaled, value * brt.phantoms.paper_disc(radius=radius), noise=0.03)
    assert brt.relative_error(brt.reconstruct(scaled, data, method), value * expected) < 1e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["float32", "complex128"])
def test_other_dtypes_give_the_same_image(method, dtype):
    op, other = acquisition(), acquisition(dtype=dtype)
    factor = 1j if other.domain.is_complex else 1
    if method == "tv" and factor == 1j:
        with pytest.raises(TypeError, match="real space"):
            brt.reconstruct(other, scan(op), method)
        return
    expected = factor * brt.reconstruct(op, scan(op), method).asarray()
    assert brt.relative_error(brt.reconstruct(other, factor * scan(op), method), expected) < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_zero_data_give_a_zero_volume(method):
    op = acquisition((12, 12, 2))
    assert not brt.reconstruct(op, op.range.zero(), method).asarray().any()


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
    assert result.residual == pytest.approx(brt.relative_error(small_op(x), counts), abs=0.01)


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
        ({"method": "sirt"}, "one of 'tsvd'"),
        ({"rank": 3}, "`rank` belongs to 'tsvd'"),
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
