"""Any linear operator on an image space is solved, compared and judged."""

import numpy as np
import odl
import pytest
import scipy.sparse
from helpers import BODY, slab, transform, warning_codes

import odl_brt as brt
from odl_brt.phantoms import add_noise, disc

SPOTS = np.random.default_rng(0).uniform(-1, 1, (1500, 2))


class Probes(odl.Operator):
    """The image's Gaussian means round scattered spots. It tells nothing of itself."""

    def __init__(self, space, transposed=False):
        spaces = space, odl.rn(len(SPOTS), weighting=space.cell_volume)
        super().__init__(*spaces[:: -1 if transposed else 1], linear=True)
        self.space, self.transposed = space, transposed
        squares = np.sum((SPOTS[:, None] - space.points()) ** 2, axis=-1) / 0.06**2
        self.matrix = scipy.sparse.csr_array(np.exp(-squares / 2) * (squares < 25))
        self.matrix *= space.cell_volume

    def _call(self, x):
        matrix = self.matrix.T if self.transposed else self.matrix
        return self.range.element((matrix @ x.asarray().ravel()).reshape(self.range.shape))

    @property
    def adjoint(self):
        if not hasattr(self, "other"):
            self.other = Probes(self.space, not self.transposed)
        return self.other


@pytest.fixture(scope="module")
def probes():
    """Return the operator, and its clean data from far finer pixels."""
    fine = Probes(brt.disc_space(96))
    return Probes(brt.disc_space(24)), fine(BODY.sample(fine.domain)).asarray()


def error(image, phantom=BODY):
    return brt.relative_error(image, phantom.sample(image.space))


def assert_near(estimate, error, factor=1.6):
    assert error / factor < estimate < factor * error


def test_a_missing_reading_is_left_out(probes):
    op, clean = probes
    data = add_noise(clean, 0.02, seed=0)
    data[7] = np.nan
    with warning_codes() as codes:
        image = brt.reconstruct(op, data)
    assert codes == ["nonfinite"]
    assert error(image) < 0.1


def test_a_poor_image_draws_a_warning(probes):
    op, clean = probes
    with pytest.warns(brt.DataWarning, match="likely to be off"):
        image = brt.reconstruct(op, add_noise(clean, 0.2, seed=0), "cgls", niter=100)
    assert error(image) > 0.35


def test_compare_and_estimate_error_know_the_error(probes):
    op, clean = probes
    data = add_noise(clean, 0.05, seed=0)
    results = brt.compare(op, data, BODY, estimate=True)
    assert list(results) == ["tikhonov", "landweber", "tv"]
    for entry in results.values():
        assert_near(entry.estimated_error, entry.whole_error)
    assert brt.estimate_error(op, data, "tv").error == pytest.approx(results["tv"].estimated_error)


def test_diagnose_measures_the_noise_and_names_the_checks_that_need_a_grid(probes):
    op, clean = probes
    report = brt.diagnose(op, add_noise(clean, 0.05, seed=0))
    assert report.noise == pytest.approx(0.05, rel=0.2)
    assert report.outcomes["order"] == "skipped"
    assert "lie on no grid" in " ".join(str(report).split())
    assert report.plot().axes[0].lines[0].get_xdata().size == len(SPOTS)


def test_a_weighted_v_line_gets_an_estimate():
    op = transform(32, [50, -80], 48)
    v_line = op.incoming + 0.6 * op.outgoing
    clean = BODY.transform(op.incoming) + 0.6 * BODY.transform(op.outgoing)
    np.testing.assert_allclose(BODY.transform(v_line), clean)
    results = brt.compare(v_line, add_noise(clean, 0.02, seed=0), BODY, ["auto"], estimate=True)
    assert results["auto"].whole_error < 0.06
    assert_near(results["auto"].estimated_error, results["auto"].whole_error, 2)


def test_a_star_that_sees_too_little_draws_a_warning():
    first, *others = (slab(24, degrees).outgoing for degrees in (45, 135, -45, -135))
    star = sum(others, first)
    with pytest.warns(brt.DataWarning, match="likely to be off"):
        image = brt.reconstruct(star, add_noise(BODY.transform(star), 0.03, seed=0))
    assert error(image) > 0.25


@pytest.fixture(scope="module")
def offset_scans():
    scans = (transform(32, 70, 16, 32, offset=offset) for offset in (-0.2, 0, 0.2))
    op = odl.BroadcastOperator(*scans)
    return op, [add_noise(own, 0.01, seed=at) for at, own in enumerate(BODY.transform(op))]


def test_several_scans_give_a_better_image_than_one(offset_scans):
    op, data = offset_scans
    image = brt.reconstruct(op, data)
    assert error(image) < 0.6 * error(brt.reconstruct(op[1], data[1], "tv", check=False)) < 0.06
    assert image == brt.reconstruct(op, op.range.element(data))


def test_several_scans_take_weights_and_a_solver_of_ones_own(offset_scans):
    op, data = offset_scans
    seen = []

    def solver(op, x, rhs):
        seen.append((op, rhs))
        odl.solvers.conjugate_gradient_normal(op, x, rhs, 20)

    assert error(brt.reconstruct(op, data, solver, check=False)) < 0.2
    assert seen == [(op, op.range.element(data))]
    spoilt, x = [data[0], data[1], data[2] + 1], op.domain.zero()
    brt.tv(op, x, spoilt, weights=[1, np.ones(data[1].shape), 0])
    assert error(x) < 0.06
    with pytest.raises(ValueError, match="one array for each of the 3 scans"):
        brt.reconstruct(op, data[:2])


def test_the_sign_is_found_in_scans_of_different_shapes():
    op, dented = odl.BroadcastOperator(transform(24, 70, 16), slab(24, 45, 20)), BODY - disc(2, 0.2)
    image = brt.reconstruct(op, dented.transform(op))
    assert image.asarray().min() < -0.5
    assert error(image, dented) < 0.15


def test_an_operator_that_mixes_the_slices_of_a_volume():
    own = transform((16, 16, 2), [50, -80], 24)
    mixed = odl.MatrixOperator(np.array([[1, 0.5], [0.5, 1.0]]), own.range, own.range, axis=3) * own
    data = add_noise(1.5 * BODY.transform(own), 0.01, seed=0)
    found = brt.estimate_error(mixed, data, "tv", repeats=1)
    assert_near(found.error, error(found.image), 2)
