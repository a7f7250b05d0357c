"""ODL's own solvers, called directly on clean case 1. docs/odl.md lists these bounds."""

import numpy as np
import odl
import pytest
from helpers import functionals, inner_error, scan

import odl_brt as brt

solvers = odl.solvers


def misfit(op, data):
    return 0.5 * functionals.L2NormSquared(op.range).translated(data)


def nonnegative(op):
    return functionals.IndicatorNonnegativity(op.domain)


def landweber(op, x, data):
    solvers.landweber(op, x, data, niter=300)


def conjugate_gradient_normal(op, x, data):
    solvers.conjugate_gradient_normal(op, x, data, niter=30)


def kaczmarz(op, x, data):
    parts = op.subsets(10)
    solvers.kaczmarz(parts, x, op.split(data, 10), 20, omega=[p.norm() ** -2 for p in parts])


def mlem(op, x, data):
    x.assign(op.domain.one())
    solvers.mlem(op, x, data, niter=50)


def osmlem(op, x, data):
    x.assign(op.domain.one())
    parts = op.subsets(5)
    solvers.osmlem(parts, x, op.split(data, 5), niter=6)


def pdhg(op, x, data):
    solvers.pdhg(x, nonnegative(op), misfit(op, data), op, niter=100)


def admm_linearized(op, x, data):
    solvers.admm_linearized(x, nonnegative(op), misfit(op, data), op, op.norm() ** -2, 1.0, 200)


def douglas_rachford_pd(op, x, data):
    solvers.douglas_rachford_pd(x, nonnegative(op), [misfit(op, data)], [op], niter=200)


def forward_backward_pd(op, x, data):
    terms = nonnegative(op), [misfit(op, data)], [op], functionals.ZeroFunctional(op.domain)
    solvers.forward_backward_pd(x, *terms, 2 / op.norm(), [0.2 / op.norm()], niter=100)


def proximal_gradient(op, x, data):
    solvers.proximal_gradient(x, nonnegative(op), misfit(op, data) * op, op.norm() ** -2, 200)


def accelerated_proximal_gradient(op, x, data):
    smooth = misfit(op, data) * op
    solvers.accelerated_proximal_gradient(x, nonnegative(op), smooth, op.norm() ** -2, niter=50)


def bfgs_method(op, x, data):
    objective = misfit(op, data) * op
    search = solvers.BacktrackingLineSearch(objective)
    solvers.bfgs_method(objective, x, line_search=search, maxiter=30)


BOUNDS = {
    landweber: 0.12,
    conjugate_gradient_normal: 0.12,
    kaczmarz: 0.12,
    mlem: 0.16,
    osmlem: 0.16,
    pdhg: 0.12,
    admm_linearized: 0.12,
    douglas_rachford_pd: 0.12,
    forward_backward_pd: 0.12,
    proximal_gradient: 0.12,
    accelerated_proximal_gradient: 0.12,
    bfgs_method: 0.12,
}
NEED_THE_PATCH = pdhg, douglas_rachford_pd, accelerated_proximal_gradient


@pytest.fixture
def undo_patch(monkeypatch):
    """Put ODL back afterwards, so that no other test leans on the patch."""
    (base,) = (c for c in type(odl.rn(1).one()).__mro__ if c.__name__ == "LinearSpaceElement")
    monkeypatch.setattr(base, "__array_priority__", getattr(base, "__array_priority__", 0), False)


@pytest.mark.slow_after_the_first
@pytest.mark.usefixtures("undo_patch")
@pytest.mark.parametrize(("solve", "bound"), BOUNDS.items())
def test_reaches_its_stated_error(paper_op, solve, bound):
    if solve in NEED_THE_PATCH:
        brt.patch_odl()
    x = paper_op.domain.zero()
    solve(paper_op, x, paper_op.range.element(scan(paper_op)))
    assert np.isfinite(x.asarray()).all()
    error = inner_error(paper_op, x)
    print(f"{solve.__name__}: {error:.1%}")
    assert error < bound
