import copy
import pickle
import re

import numpy as np
import odl
import pytest
import reference
from helpers import (
    COMBINED,
    DISC,
    adjoint_mismatch,
    any_geometries,
    both_sides,
    geometries,
    random_element,
    scan,
    spaces,
    transform,
)
from hypothesis import given

import odl_brt as brt
from odl_brt import phantoms


def forward_error(op, phantom):
    return brt.relative_error(op(phantom.sample(op.domain)), scan(op, phantom))


@pytest.mark.parametrize(
    "phantom",
    [
        DISC,
        COMBINED,
        phantoms.ellipse(1, (0.5, 0.25), centre=(0.2, -0.3), angle=0.5),
        phantoms.rectangle(1, (0.4, 0.2), centre=(-0.2, 0.1), angle=1.0),
    ],
    ids=["case 1", "case 2", "ellipse", "rectangle"],
)
def test_is_within_two_percent_of_closed_form(phantom):
    assert forward_error(transform(256, sources=150), phantom) < 0.02


@pytest.mark.parametrize("degrees", [30, [-75, 135]], ids=str)
def test_converges_at_second_order(degrees):
    bump = phantoms.bump(1, 0.6, centre=(0.2, -0.1))
    errors = [
        forward_error(transform(n, degrees, 37, both_sides(41)), bump) for n in (75, 150, 300)
    ]
    assert np.all(np.log2(errors[:-1]) - np.log2(errors[1:]) > 1.85)


@given(geometries())
def test_ones_give_the_lengths_of_the_rays(geometry):
    op = brt.BrokenRayTransform(brt.disc_space((33, 20)), geometry)
    theta, t = geometry.scatter_angles[:, None, None], geometry.vertex_positions
    lengths = 1 - t + t * np.cos(theta) + np.sqrt(1 - (t * np.sin(theta)) ** 2)
    assert np.abs(op(op.domain.one()).asarray() - lengths).max() < 1e-7


@pytest.mark.parametrize("shape", [(13, 22), (300, 7), (1, 5)], ids=str)
def test_matches_the_plain_projector(shape):
    rng = np.random.default_rng(0)
    space = odl.uniform_discr([-0.9, -1.3], [1.2, 0.7], shape)
    rays = np.sort(rng.uniform(0, 6, 6)), np.sort(rng.uniform(-1, 1, 7))
    geometry, image = brt.DiscGeometry([0.5, -1.9], *rays), random_element(space)
    found = brt.BrokenRayTransform(space, geometry)(image).asarray()
    expected = reference.project(space, geometry, image.asarray())
    np.testing.assert_allclose(found, expected, atol=1e-12)


@given(spaces(dtypes=("float64", "complex128")), geometries())
def test_adjoint_is_exact(space, geometry):
    assert adjoint_mismatch(brt.BrokenRayTransform(space, geometry)) < 1e-12


def test_adjoint_is_exact_on_large_and_weighted_spaces():
    space = odl.uniform_discr([-1, -1], [1, 1], (531, 290), weighting=3.0)
    assert adjoint_mismatch(brt.BrokenRayTransform(space, brt.DiscGeometry(1, 31, 400))) < 1e-12


@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_single_precision_agrees_with_double(dtype):
    op, double = transform(40, dtype=dtype), transform(40, dtype="complex128")
    image = random_element(op.domain)
    assert op(image).dtype == op.adjoint(op(image)).dtype == op.domain.dtype
    assert brt.relative_error(op(image), double(image.asarray())) < 1e-5
    assert adjoint_mismatch(op) < 1e-5


def test_a_volume_is_a_stack_of_slices():
    op, flat = transform((12, 12, 3), [30, -60]), transform(12, [30, -60])
    volume = random_element(op.domain).asarray()
    expected = np.stack([flat(volume[..., z]).asarray() for z in range(3)], axis=-1)
    np.testing.assert_array_equal(op(volume).asarray(), expected)
    assert adjoint_mismatch(op) < 1e-12


def test_norm_is_the_dense_matrix_norm_as_a_python_float():
    op = transform(9, radius=12.5)
    columns = [op(pixel.reshape(9, 9)).asarray().ravel() for pixel in np.eye(81)]
    weights = op.range.weighting.const / op.domain.weighting.const
    assert op.norm() == pytest.approx(np.linalg.norm(columns, 2) * np.sqrt(weights), rel=1e-6)
    assert type(op.norm()) is float
    assert op.adjoint.norm(estimate=True) == op.norm()


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
@pytest.mark.parametrize("shape", [24, (24, 24, 16)], ids=str)
def test_pixels_that_no_ray_meets_do_no_harm(shape, value):
    op = transform(shape)
    met = op.adjoint(op.range.one()).asarray() > 0
    assert not met.all()
    assert op(np.where(met, 1, value)) == op(met)


@given(spaces(), any_geometries())
def test_the_legs_add_up_and_have_exact_adjoints(space, geometry):
    op, image = brt.BrokenRayTransform(space, geometry), random_element(space)
    legs = (op.incoming + op.outgoing)(image).asarray()
    np.testing.assert_allclose(legs, op(image).asarray(), atol=1e-11)
    assert max(map(adjoint_mismatch, (op, op.incoming, op.outgoing))) < 1e-11


def test_each_leg_has_its_own_length():
    op = transform(16, 90, 3, [0.0, 0.6])
    np.testing.assert_allclose(op.incoming(op.domain.one()).asarray(), [[1, 0.4]] * 3)
    np.testing.assert_allclose(op.outgoing(op.domain.one()).asarray(), [[1, 0.8]] * 3)


def test_a_space_or_phantom_in_another_unit_gets_a_warning():
    space = odl.uniform_discr([-20, -20], [20, 20], (8, 8))
    with pytest.warns(brt.DataWarning, match="far larger.*`radius`"):
        brt.BrokenRayTransform(space, brt.DiscGeometry(0.5))
    geometry = brt.DiscGeometry(0.5, 4, 4, radius=20)
    with pytest.warns(brt.DataWarning, match=r"shepp_logan\(radius=20\)"):
        phantoms.shepp_logan().transform(geometry)
    assert phantoms.shepp_logan(radius=20).transform(geometry).max() > 1


def test_out_is_overwritten_and_layout_does_not_matter(small_op):
    values = np.asfortranarray(random_element(small_op.domain).asarray())
    out = small_op.range.element(np.full(small_op.range.shape, np.nan))
    assert small_op(small_op.domain.element(values), out=out) is out
    assert out == small_op(values.astype(">f8", order="C"))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda op: pickle.loads(pickle.dumps(op))])
def test_operators_can_be_copied(small_op, clone):
    for op in (small_op, small_op.adjoint, brt.tsvd_op(small_op), brt.mellin_op(small_op)):
        values = scan(small_op)
        assert clone(op)(values) == op(values)
        assert "DiscGeometry(scatter_angle=0.523599, sources=24" in repr(clone(op))


def test_subsets_share_out_the_rays():
    op = transform(16, [30, 100], sources=11)
    image = random_element(op.domain)
    parts, pieces = op.subsets(3), op.split(op(image), 3)
    total = op.domain.zero()
    for part, piece in zip(parts, pieces, strict=True):
        assert part(image) == piece
        total += part.adjoint(piece)
    assert brt.relative_error(total, op.adjoint(op(image))) < 1e-13


def test_composes_with_other_operators(small_op):
    stacked = odl.BroadcastOperator(2.0 * small_op - small_op, odl.Gradient(small_op.domain))
    image = random_element(small_op.domain)
    assert stacked.adjoint(stacked(image)).inner(image) == pytest.approx(stacked(image).norm() ** 2)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (odl.uniform_discr([-1, -1], [1, 1], (4, 4), nodes_on_bdry=True), "cell-centred"),
        (odl.uniform_discr([-1, -1], [1, 1], (4, 4), weighting=np.ones((4, 4))), "weighting"),
        (odl.uniform_discr([2, 2], [3, 3], (4, 4)), "misses the disc"),
        (odl.uniform_discr(-1, 1, 4), "2-D or 3-D"),
        (odl.rn((4, 4)), "image space"),
    ],
    ids=["nodes on boundary", "array weights", "off the disc", "1-D", "no grid"],
)
def test_unfit_spaces_are_refused(space, message):
    with pytest.raises((ValueError, TypeError), match=message):
        brt.BrokenRayTransform(space, brt.DiscGeometry(0.5))


@pytest.mark.parametrize(
    ("geometry", "call"),
    [
        (brt.DiscGeometry(0.5, 4, 4, radius=2.5, beam_offset=0.1), "disc_space(n, radius=2.5)"),
        (brt.SlabGeometry(0.5, 4, 4, width=3, thickness=1), "slab_space(n, width=3, thickness=1)"),
    ],
    ids=["disc", "slab"],
)
def test_a_space_beside_the_region_is_told_how_to_fit(geometry, call):
    with pytest.raises(ValueError, match=re.escape(f"Use `{call}`")):
        brt.BrokenRayTransform(odl.uniform_discr([7, 7], [8, 8], (4, 4)), geometry)


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [(brt.DiscGeometry, {"radius": 2.0}), (brt.SlabGeometry, {"width": 3.0, "thickness": 2.0})],
)
def test_a_geometry_shows_counts_only_if_they_give_its_positions(kind, sizes):
    assert "sources=6, vertices=5" in repr(kind(0.5, 6, 5, **sizes))
    shown = repr(kind(0.5, [0.1, 0.2, 0.9], [0.25, 0.5], **sizes))
    assert "sources=<3 from 0.1 to 0.9>, vertices=<2 from 0.25 to 0.5>" in shown
