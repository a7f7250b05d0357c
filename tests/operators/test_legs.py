"""The transform of a `LegGeometry`, against quadrature and closed forms."""

import pickle

import numpy as np
import odl
import pytest
from helpers import BODY, BUMP, adjoint_mismatch, random_element, slab, spaces, transform
from hypothesis import given
from hypothesis import strategies as st

import odl_brt as brt
from odl_brt import LegGeometry
from odl_brt.phantoms import from_image, rectangle


def random_legs(shape, seed=0, reach=1.3):
    rng = np.random.default_rng(seed)
    starts, ends = rng.uniform(-reach, reach, (2, *shape, 2))
    return starts, ends, rng.uniform(-1, 2, shape), rng.uniform(-0.5, 3, shape)


def quadrature(f, starts, ends, weights, decay, moment, nodes=4000):
    """The midpoint rule along each whole leg."""
    t, lengths = (np.arange(nodes) + 0.5) / nodes, np.linalg.norm(ends - starts, axis=-1)
    points = starts[..., None, :] + t[:, None] * (ends - starts)[..., None, :]
    r = lengths[..., None] * t
    values = f(points[..., 0], points[..., 1]) * r**moment * np.exp(-decay[..., None] * r)
    return np.sum(weights * lengths * values.mean(axis=-1), axis=-1)


def waves(x, y):
    return (1.5 + np.sin(3 * x + 1) * np.cos(2 * y - x)) * (np.maximum(abs(x), abs(y)) < 1)


@pytest.mark.parametrize("moment", [0, 1, 2])
def test_a_smooth_image_converges_at_second_order(moment):
    starts, ends, weights, decay = random_legs((150, 2), reach=0.97)
    geometry = LegGeometry(starts, ends, weights=weights, decay=decay, moment=moment)
    expected, errors = quadrature(waves, starts, ends, weights, decay, moment), []
    for size in (64, 128):
        op = brt.BrokenRayTransform(brt.disc_space(size), geometry)
        errors.append(brt.relative_error(op(waves(*op.domain.meshgrid)), expected))
    assert errors[1] < 2e-4
    assert errors[0] / errors[1] > 3.3


@pytest.mark.parametrize("decay", [0, 1e-9, 0.7, -0.7, 40, 1e4])
@pytest.mark.parametrize("moment", [0, 1, 2])
def test_a_constant_image_gives_the_closed_form(moment, decay):
    from scipy.integrate import quad

    starts = np.array([[0.1, 0.2], [-2, 0.3], [0.31, 0.3], [1, -1], [0.5, 0.5], [0.5, 0.5]])
    ends = np.array([[0.7, -0.6], [5, 0.3], [0.32, 0.305], [1, 1], [0.5, 0.5], [0.5, -9]])
    spans = [(0, 1), (1, 3), (0, np.hypot(0.01, 0.005)), (0, 2), (0, 0), (0, 1.5)]
    geometry = LegGeometry(starts[:, None], ends[:, None], weights=2, decay=decay, moment=moment)
    op = brt.BrokenRayTransform(brt.disc_space((300, 17)), geometry)
    expected = [
        2 * quad(lambda r: r**moment * np.exp(-decay * r), a, min(b, a + 50 / max(decay, 1)))[0]
        for a, b in spans
    ]
    np.testing.assert_allclose(op(op.domain.one()).asarray(), expected, rtol=1e-9, atol=1e-300)
    np.testing.assert_allclose(rectangle(1, (3, 3)).transform(op), expected, rtol=1e-9, atol=1e-300)


@given(spaces(("float64", "complex128")), st.integers(0, 999), st.integers(0, 2), st.booleans())
def test_the_adjoint_is_exact(space, seed, moment, on_a_lattice):
    starts, ends, weights, decay = random_legs((3, 5, 2), seed)
    if on_a_lattice:  # legs along the axes and the diagonals, and of no length
        starts, ends, decay = starts.round(), ends.round(), 0
    starts[0, 0], ends[0, 0] = space.min_pt, space.max_pt
    geometry = LegGeometry(starts, ends, weights=weights, decay=decay, moment=moment)
    op = brt.BrokenRayTransform(space, geometry)
    assert adjoint_mismatch(op) < 1e-12
    image = random_element(space)
    found = brt.to_sparse(op) @ image.asarray().ravel()
    np.testing.assert_allclose(found, op(image).asarray().ravel(), atol=1e-11)


@pytest.mark.parametrize("moment", [0, 1, 2])
@pytest.mark.parametrize("phantom", [BODY, BUMP, from_image(np.arange(12.0).reshape(3, 4) % 5)])
def test_a_phantom_gives_its_data(phantom, moment):
    starts, ends, weights, decay = random_legs((40, 3))
    geometry = LegGeometry(starts, ends, weights=weights, decay=decay, moment=moment)
    expected = quadrature(phantom, starts, ends, weights, decay, moment)
    assert brt.relative_error(phantom.transform(geometry), expected) < 1e-3


@pytest.mark.parametrize("grid", [transform(64, [40, -120], 12, 9), slab(64, 70, 7, 9)], ids=repr)
def test_the_legs_of_a_grid_are_the_same_rays(grid):
    op = brt.BrokenRayTransform(grid.domain, grid.geometry.legs())
    for ours, theirs in [(op, grid), (op.incoming, grid.incoming), (op.outgoing, grid.outgoing)]:
        np.testing.assert_allclose(BODY.transform(ours), BODY.transform(theirs), atol=1e-12)
        assert brt.relative_error(ours(BUMP.sample(op.domain)), BUMP.transform(theirs)) < 0.005


def test_a_star_has_half_lines():
    geometry = LegGeometry.star([[0, 0], [0.5, 0]], [0, np.pi / 2, np.pi], weights=[1, 10, 100])
    op = brt.BrokenRayTransform(brt.disc_space(8), geometry)
    assert op(op.domain.one()).asarray() == pytest.approx([111, 160.5])
    assert LegGeometry(geometry.starts, geometry.ends, weights=[1, 10, 100]) == geometry


def test_volumes_subsets_and_pickles():
    starts, ends, weights, decay = random_legs((2, 9, 2))
    geometry = LegGeometry(starts, ends, weights=weights, decay=decay)
    op = brt.BrokenRayTransform(brt.disc_space((12, 10, 3), dtype="float32"), geometry)
    plane = brt.BrokenRayTransform(brt.disc_space((12, 10), dtype="float32"), geometry)
    image, data = random_element(op.domain), random_element(op.range)
    np.testing.assert_array_equal(
        op(image).asarray()[..., 1], plane(image.asarray()[..., 1]).asarray()
    )
    assert adjoint_mismatch(op) < 1e-6
    assert op.norm() == pytest.approx(odl.power_method_opnorm(op, maxiter=200), rel=1e-3)
    parts = zip(op.subsets(4), op.split(data, 4), strict=True)
    total = sum(part.adjoint(own).asarray() for part, own in parts)
    np.testing.assert_allclose(total, op.adjoint(data).asarray(), atol=1e-4)
    twin = pickle.loads(pickle.dumps(op))
    assert twin(image) == op(image)
    assert {twin.geometry} == {geometry}
    assert not twin.geometry.starts.flags.writeable
    found = brt.to_scipy(plane).T @ np.ones(18, "f4")
    np.testing.assert_allclose(found, brt.to_sparse(plane).sum(axis=0), atol=1e-5)


def test_astra_and_torch_take_it():
    op = brt.BrokenRayTransform(brt.disc_space(12), LegGeometry(*random_legs((20, 2))[:2]))
    image = random_element(op.domain)
    astra, torch = pytest.importorskip("astra"), pytest.importorskip("torch")
    with brt.to_astra(op) as projector:
        key, found = astra.create_sino(projector.volume(image), projector.id)
        astra.data2d.delete(key)
    np.testing.assert_allclose(found.ravel(), op(image).asarray(), atol=1e-5)
    batch = torch.tensor(np.stack([image.asarray()] * 2))
    np.testing.assert_allclose(brt.to_torch(op)(batch)[1], op(image).asarray())


@pytest.mark.parametrize("decay", [0, 1.5])
def test_results_do_not_depend_on_the_threads(decay):
    geometry = LegGeometry(*random_legs((3000, 2))[:2], decay=decay)
    op = brt.BrokenRayTransform(brt.disc_space((400, 300), dtype="float32"), geometry)
    image, found = random_element(op.domain), []
    for threads in (1, 2, 7):
        before = brt.set_num_threads(threads)
        found.append(op.adjoint(op(image)))
        brt.set_num_threads(before)
    assert found[0] == found[1] == found[2]


def test_it_keeps_copies_and_draws_chosen_rays():
    starts, ends, *_ = random_legs((4, 5, 2))
    geometry, first = LegGeometry(starts, ends[0]), starts[0, 0, 0].copy()
    starts[...] = 0
    assert geometry.ends.shape == (4, 5, 2, 2)
    (line, _) = geometry.plot(rays=np.s_[0, 0]).lines[1:]
    np.testing.assert_allclose(line.get_xydata(), [first, ends[0, 0, 0]])
    assert len(geometry.plot(rays=3).lines) == 1 + 3 * 2


POINTS = np.zeros((4, 1, 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LegGeometry(POINTS, POINTS + np.nan), "`ends` holds 8 NaN"),
        (lambda: LegGeometry(np.zeros((4, 3)), POINTS), r"`starts`.*last axis of 2.*\(4, 3\)"),
        (lambda: LegGeometry(POINTS, np.ones((3, 1, 2))), r"broadcast.*`starts` \(4, 1\)"),
        (lambda: LegGeometry(POINTS, POINTS, moment=3), "`moment`.*0 to 2"),
        (lambda: LegGeometry.broken(POINTS, np.ones((3, 1, 2)), [0, 1]), "`vertices`"),
        (lambda: LegGeometry.star(POINTS, [0, 120, 240]), "radians.*deg2rad"),
        (lambda: LegGeometry(np.zeros((10**6, 1, 1, 2)), np.ones((10**6, 1, 2))), "needs about"),
        (
            lambda: brt.BrokenRayTransform(brt.disc_space(4), LegGeometry(POINTS + 5, POINTS + 9)),
            "No leg.*one unit of length",
        ),
        (
            lambda: brt.BrokenRayTransform(brt.disc_space(4), LegGeometry.star([0, 0], 1)).incoming,
            "LegGeometry.broken",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("method", ["tsvd", "mellin", "fbp", "local", "tsvd_op", "tikhonov_op"])
def test_the_direct_inversions_name_a_method_that_works(method):
    op = brt.BrokenRayTransform(brt.disc_space(8), brt.DiscGeometry(1.0, 8, 8).legs())
    call = getattr(brt, method) if "_" in method else None
    with pytest.raises(ValueError, match=r'LegGeometry.*"tv"'):
        call(op) if call else brt.reconstruct(op, op.range.one(), method, check=False)
